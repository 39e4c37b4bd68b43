"""Outputs that appear whole or not at all, and never in the place of an input."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def enclosing_store(path: Path) -> Path | None:
    """The outermost Zarr group that a path lies inside."""
    return next(filter(is_zarr, reversed(path.absolute().parents)), None)


def is_label_slot(path: Path) -> bool:
    """Whether a path has the form ``IMAGE.zarr/labels/NAME``."""
    return path.parent.name == "labels" and is_zarr(path.parent.parent)


def check_target(target: Path, inputs: Iterable[Path | None], overwrite: bool) -> None:
    """Refuse an output that would harm an input, or replace something unasked."""
    real = target.resolve()
    for source in (path.resolve() for path in inputs if path is not None and path.exists()):
        same = real.exists() and real.samefile(source)
        within = source in real.parents and not is_label_slot(real)
        if same or within or real in source.parents:
            hint = f", or add labels to it as {source / 'labels' / 'NAME'}" * source.is_dir()
            raise ValueError(f"{target}: writing there would change an input; choose another{hint}")
    if not os.path.lexists(target):
        return
    if target.is_dir() and not is_zarr(target):
        raise IsADirectoryError(f"{target}: this is a folder, and only a Zarr store is replaced")
    if not overwrite:
        raise FileExistsError(
            f"{target}: it exists already, and is given as an output; name another, or add "
            "--overwrite if it may be lost"
        )


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """A hidden folder on the target's file system, removed however the block ends."""
    parent = next(folder for folder in target.absolute().parents if folder.exists())
    # What a kill leaves behind should not litter a store.
    while is_zarr(parent) and os.access(parent.parent, os.W_OK) and not parent.is_mount():
        parent = parent.resolve().parent
    try:
        folder = tempfile.mkdtemp(prefix=".fuzzyslic-", suffix=".partial", dir=parent)
    except OSError as error:
        raise type(error)(f"{target}: cannot write in {parent} ({error.strerror})") from None
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged(target: Path, source: Path | None, overwrite: bool) -> Iterator[Path]:
    """A path to write a file or folder at, which becomes the target if the block succeeds."""
    check_target(target, [source], overwrite)
    with scratch_beside(target) as scratch:
        draft, old = scratch / "new", scratch / "old"
        try:
            yield draft
            if draft.is_file():
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(error.errno, f"not written: {error.strerror}", str(target)) from error
        # The target may have appeared in the meantime.
        check_target(target, [source], overwrite)
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if os.path.lexists(target) and (draft.is_dir() or target.is_dir()):
                target.rename(old)
            draft.replace(target)
        except BaseException:
            if os.path.lexists(old) and not os.path.lexists(target):
                old.rename(target)
            raise
