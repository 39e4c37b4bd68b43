"""Dialogs that ask the user for a file, a folder or a confirmation."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from napari.utils.history import get_save_history, update_save_history
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox

from ..._classify.replacing import check_replaceable

Check = Callable[[Sequence[Path]], None]
#: Maps the description of each kind of file to its extensions, the usual one first.
Kinds = Mapping[str, Sequence[str]]

LABELS: Kinds = {"TIFF": (".tif", ".tiff"), "OME-Zarr": (".zarr",), "NIfTI": (".nii.gz", ".nii")}


def ask_to_save(
    parent: Any,
    title: str,
    name: str,
    kinds: Kinds,
    own: Path | None = None,
    check: Check = check_replaceable,
) -> Path | None:
    """Ask for a path to save to, suggesting `name`. Return None if the user cancels.

    The path has an extension of one of the `kinds`, and the user has agreed to replace any file
    there. `own` is where the work was last saved, which is suggested instead and replaced without
    asking. `check` is as in `agrees_to_replace`.
    """
    name = re.sub(r'[\\/:*?"<>|]', "_", name) + next(iter(kinds.values()))[0]
    dialog = _dialog(parent, title, kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # the ending may yet change
    dialog.selectFile(str(own or name))
    while (path := _answer(dialog)) is not None:
        chosen = list(kinds.values())[dialog.nameFilters().index(dialog.selectedNameFilter())]
        if path.name == name and not name.endswith(tuple(chosen)):  # only the kind was changed
            path = path.with_name(name.removesuffix(next(iter(kinds.values()))[0]))
        if not path.name.lower().endswith(tuple(e for each in kinds.values() for e in each)):
            path = path.with_name(path.name + chosen[0])
        if path == own or agrees_to_replace(parent, [path], check):
            return path
    return None


def ask_to_open(parent: Any, title: str, kinds: Kinds) -> Path | None:
    """Ask for an existing file of one of the `kinds`. Return None if the user cancels."""
    dialog = _dialog(parent, title, kinds)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _answer(dialog)


def ask_for_folder(parent: Any, title: str) -> Path | None:
    """Ask for a folder. Return None if the user cancels."""
    dialog = _dialog(parent, title, {})
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    return _answer(dialog)


def agrees_to_replace(parent: Any, paths: Sequence[Path], check: Check = check_replaceable) -> bool:
    """Ask whether to replace those of the `paths` that exist. Return True if none does.

    `check` raises for any that is never replaced: by default, all but this package's results.
    """
    check(paths)
    names = [path.name for path in paths if path.exists()]
    if not names:
        return True
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if names[4:] else "")
    return ask(parent, f"Replace {listed}?", "Replace") is not None


def ask(parent: Any, question: str, *answers: str, can_cancel: bool = True) -> str | None:
    """Ask a question with a button for each answer. Return the one chosen, or None if cancelled."""
    box = QMessageBox(QMessageBox.Icon.Question, "Fuzzy SLIC", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = [box.addButton(answer, QMessageBox.ButtonRole.AcceptRole) for answer in answers]
    if can_cancel:
        box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    return answers[buttons.index(clicked)] if clicked in buttons else None


def _dialog(parent: Any, title: str, kinds: Kinds) -> QFileDialog:
    """Create a file dialog with a filter for each kind, in the folder that napari last saved to."""
    dialog = QFileDialog(parent, title, next(iter(get_save_history()), ""))
    if kinds:
        patterns = (" ".join(f"*{ending}" for ending in each) for each in kinds.values())
        dialog.setNameFilters([f"{k} ({p})" for k, p in zip(kinds, patterns, strict=True)])
    return dialog


def _answer(dialog: QFileDialog) -> Path | None:
    """Show a file dialog, and return the chosen path after adding it to napari's save history."""
    if not dialog.exec() or not dialog.selectedFiles():
        return None
    update_save_history(dialog.selectedFiles()[0])
    return Path(dialog.selectedFiles()[0])
