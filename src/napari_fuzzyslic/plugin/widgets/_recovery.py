"""Keep unsaved strokes in a recovery file, and offer those that a crash has left behind."""

import time
import uuid
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qtpy.QtCore import QLockFile, QStandardPaths, QTimer

from .._models.project import ENDING
from .._models.tasks import BackgroundTask
from ..files._dialogs import ask
from ._context import DockContext
from ._controls import form, note, row

#: The time from a change of the strokes to the writing of the file.
_DELAY_MS = 15_000
#: Each state's recovery file, and the lock that tells other windows that it is in use.
_files: weakref.WeakKeyDictionary[Any, tuple[Path, QLockFile]] = weakref.WeakKeyDictionary()


def folder() -> Path:
    """Return the folder of recovery files, among the user's application data."""
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(data, "napari-fuzzyslic", "recovery")


def _locked(path: Path) -> QLockFile | None:
    """Lock a recovery file, unless a running program has."""
    lock = QLockFile(f"{path}.lock")
    lock.setStaleLockTime(0)
    return lock if lock.tryLock(0) else None


class Recovery:
    """Writes the project without its superpixels soon after each change, until it is saved.

    `options` returns the dock's values to keep. `resume` opens a project file, and returns whether
    it did.
    """

    def __init__(
        self,
        context: DockContext,
        options: Callable[[], dict[str, Any]],
        resume: Callable[[Path], bool],
    ) -> None:
        self._context, self._options, self._resume = context, options, resume
        self._task: BackgroundTask | None = None
        self._written: Any = None
        self._offered: Path | None = None
        self._timer = QTimer(context.panel.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(context.panel.guarded(self._write))
        self.text = note("recovery")
        self.recover = context.button("Recover", self._recover, "Open those strokes.")
        self.drop = context.button("Discard", self._drop, "Delete those strokes for good.")
        self.widget = form(self.text, row(self.recover, self.drop), labels=False)
        self._offer()

    def note_change(self) -> None:
        """Have the file written soon, as the strokes or the classes may have changed."""
        if not self._timer.isActive():
            self._timer.start(_DELAY_MS)

    def stop(self) -> None:
        self._timer.stop()

    def discard(self) -> None:
        """Delete this work's recovery file, as the work is saved or given up."""
        self._timer.stop()
        if self._task:
            self._task.cancel()
            self._task.wait()
        self._task = self._written = None
        if own := _files.pop(self._context.state, None):
            own[0].unlink(missing_ok=True)
            own[1].unlock()

    def _write(self) -> None:
        """Start writing the file if the work has changed, and report how the last writing went."""
        state, task = self._context.state, self._task
        if task and not task.done:
            self.note_change()
            return
        self._task = None
        if task and task.error:
            self._written = None
            raise OSError(f"no recovery file can be kept ({task.error}); save the project")
        if not state.is_unsaved(self._context.viewer):
            if state.fingerprint() == state.saved:  # strokes that were deleted stay in the file
                self.discard()
        elif (now := state.fingerprint()) != self._written:
            if state not in _files:
                folder().mkdir(parents=True, exist_ok=True)
                self._own(folder() / f"{uuid.uuid4().hex}{ENDING}")
            first = self._context.current() or state.images[0]
            write = state.writer(_files[state][0], first, self._options(), superpixels=False)
            self._task, self._written = BackgroundTask(write), now
            self.note_change()

    def _own(self, path: Path) -> None:
        if (lock := _locked(path)) is None:
            raise OSError(f"{path} cannot be locked, or is in use in another window")
        _files[self._context.state] = path, lock

    def _offer(self) -> None:
        """Offer the newest recovery file that no window is using, if there is one."""
        self._offered = None
        with suppress(OSError):
            for path in sorted(folder().glob(f"[!.]*{ENDING}"), key=lambda p: -p.stat().st_mtime):
                if _locked(path):
                    when = time.strftime("%d %B at %H:%M", time.localtime(path.stat().st_mtime))
                    self._offered, self.text.value = path, f"Strokes of {when} were never saved."
                    break
        self.widget.visible = self._offered is not None

    def _recover(self) -> None:
        if (path := self._offered) and self._resume(path):
            self._context.state.note_saved(None)
            self._own(path)
            self._offer()

    def _drop(self) -> None:
        question = "Delete the strokes that were never saved?"
        if self._offered and ask(self._context.panel.native, question, "Delete"):
            self._offered.unlink(missing_ok=True)
            self._offer()
