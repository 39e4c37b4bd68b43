"""Write outputs so that they appear together and whole, or not at all."""

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from .._model import Image
from .._readers.table import is_zarr
from .targets import check_target

#: What GDAL, ArcGIS and SQLite keep beside a file, and would apply to the next of that name.
_SIDECARS = (
    *(".ovr", ".OVR", ".aux.xml", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf", ".vat.cpg"),
    *("-wal", "-shm", "-journal"),
)


@dataclass
class _StagedOutput:
    """A finished draft that waits to be moved to its target.

    `check` runs before any output is moved, and `then` after all are.
    """

    draft: Path
    target: Path
    check: Callable[[], None]
    then: Callable[[], None] | None


@dataclass
class _Transaction:
    """The scratch folders, protected inputs and finished drafts of one `together` block."""

    scratch: ExitStack
    inputs: list[object] = field(default_factory=list)
    outputs: list[_StagedOutput] = field(default_factory=list)


_current: ContextVar[_Transaction | None] = ContextVar("transaction", default=None)


@contextmanager
def together(inputs: Iterable[str | os.PathLike[str] | None] = ()) -> Iterator[None]:
    """Make all that this thread writes in the block appear at its end, or none if it fails.

    Parameters
    ----------
    inputs : paths
        Files that no output may replace, besides the image that each writer is given.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> from napari_fuzzyslic.io import write_labels, write_polygons
    >>> labels = np.array([[1, 1, 2], [1, 2, 2]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with together():
    ...         write_labels(Path(folder, "labels.tif"), labels)
    ...         write_polygons(Path(folder, "labels.geojson"), labels)
    ...         print(Path(folder, "labels.tif").exists())
    ...     print(sorted(path.name for path in Path(folder).iterdir()))
    False
    ['labels.geojson', 'labels.tif']
    """
    inputs = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    outer = _current.get()
    with ExitStack() as scratch:
        inner = _Transaction(outer.scratch if outer else scratch, [Path(p) for p in inputs if p])
        inner.inputs += outer.inputs if outer else []
        token = _current.set(inner)
        try:
            yield
        finally:
            _current.reset(token)
        if outer:
            outer.outputs += inner.outputs
        else:
            _commit(inner.outputs)


@contextmanager
def staged(
    target: Path,
    source: Image | Path | None,
    overwrite: bool,
    *,
    replaces: Callable[[Path], bool] = is_zarr,
    then: Callable[[], None] | None = None,
) -> Iterator[Path]:
    """Yield a temporary path for a file or folder, which is moved to `target` if all goes well.

    Sidecars that are written beside it move too. The files of `source` are never replaced, and a
    folder only if `replaces` is true of it. `then` runs once all outputs are in place.
    """
    files = [source.path, *source.files] if isinstance(source, Image) else [source]
    with together():
        transaction = _current.get()
        assert transaction is not None
        inputs, final = [*files, *transaction.inputs], target.absolute()

        def check() -> None:
            check_target(final, inputs, overwrite, replaces)
            for sidecar in filter(os.path.isfile, _sidecars(final)):
                check_target(sidecar, inputs, overwrite=True)

        check_target(target, inputs, overwrite, replaces)
        draft = transaction.scratch.enter_context(scratch_beside(target)) / "new" / final.name
        try:
            draft.parent.mkdir()
            yield draft
            for path in filter(Path.is_file, draft.parent.iterdir()):
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(error.errno, f"not written: {error.strerror}", str(target)) from error
        transaction.outputs.append(_StagedOutput(draft, final, check, then))


def check_output(target: Path, inputs: Iterable[object], overwrite: bool) -> None:
    """Raise now if `target` may not be replaced, or if its folder cannot be written in."""
    check_target(target, inputs, overwrite)
    with scratch_beside(target):
        pass


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """Yield a hidden folder on the target's file system, and remove it however the block ends."""
    parent = next(folder for folder in target.absolute().parents if folder.exists()).resolve()
    # What a kill leaves behind should not litter a store.
    while is_zarr(parent) and os.access(parent.parent, os.W_OK) and not os.path.ismount(parent):
        parent = parent.parent
    # On Windows, what is made in a folder from mkdtemp stays closed to other users for good.
    folder = parent / f".fuzzyslic-{secrets.token_hex(6)}.partial"
    try:
        try:
            folder.mkdir()
        except OSError as error:
            raise type(error)(f"{target}: cannot write in {parent} ({error.strerror})") from None
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sidecars(path: Path) -> list[Path]:
    """Return the paths at which other programs would look for a file's sidecars."""
    types = [path.with_suffix(".csvt")] if path.suffix.lower() == ".csv" else []
    return [*types, *(path.with_name(path.name + ending) for ending in _SIDECARS)]


def _commit(outputs: list[_StagedOutput]) -> None:
    """Move the drafts to their targets, and undo every move if one fails.

    All old files leave before any new one arrives, so that not even a kill mixes the two.
    """
    leaving, arriving, names = [], [], set()
    for output in outputs:
        output.check()  # The target may have appeared in the meantime.
        draft, target = output.draft, output.target
        # Case is folded, since many file systems fold it too.
        if (name := str(target.parent.resolve() / target.name).casefold()) in names:
            raise ValueError(f"{target}: two outputs would have this name; give each its own")
        names.add(name)
        old = list(filter(os.path.isfile, _sidecars(target)))
        # A file on its own is replaced in one step, and so is never absent.
        if len(outputs) > 1 or old or draft.is_dir() or target.is_dir():
            old.append(target)
        # Not in the scratch folder, which goes even if the old files cannot be put back.
        backup = draft.parents[1].with_suffix(".old")
        leaving += [(path, backup / path.name) for path in old]
        new = [*filter(os.path.exists, _sidecars(draft)), draft]
        arriving += [(path, target.with_name(path.name)) for path in new]
    with ExitStack() as undo:
        for folder in (folder for each in outputs for folder in reversed(each.target.parents)):
            if not folder.exists():
                undo.callback(_remove_if_empty, folder)
                folder.mkdir(exist_ok=True)
        for source, destination in leaving:
            if os.path.lexists(source):
                undo.callback(_remove_if_empty, destination.parent)
                destination.parent.mkdir(exist_ok=True)
                undo.callback(_move_back, destination, source)
                _move(source, destination, source)
        for source, destination in arriving:
            if not os.path.lexists(destination):
                undo.callback(_move_back, destination, source)
            _move(source, destination, destination)
        for output in outputs:
            if output.then:
                output.then()
        undo.pop_all()
    for _, destination in leaving:
        shutil.rmtree(destination.parent, ignore_errors=True)


def _move(source: Path, destination: Path, named: Path) -> None:
    """Rename a file or folder. `named` is the path that an error message gives."""
    # Windows moves nothing that is open, as a new file briefly is in a virus scanner.
    for pause in (0.05, 0.2, 0.5, 1) if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(destination)
            return
        time.sleep(pause)
    try:
        source.replace(destination)
    except PermissionError as error:
        raise PermissionError(
            f"{named}: cannot be replaced ({error.strerror}); close it in any program that has "
            "it open, or name another output"
        ) from error


def _move_back(destination: Path, source: Path) -> None:
    """Undo the move from `source` to `destination`, if it took place."""
    if os.path.lexists(destination) and not os.path.lexists(source):
        _move(destination, source, source)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
