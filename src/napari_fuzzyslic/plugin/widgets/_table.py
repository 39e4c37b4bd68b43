"""A table of results in a dock, which can be sorted, clicked and saved."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import Container
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ...io import Image, write_features
from .._layers.edits import EditWatcher
from ..files._dialogs import ask_to_save
from ._context import DockContext
from ._controls import form, row

_ROW_HEIGHT, _MOST_ROWS, _MEASURED_ROWS = 18, 6, 30
_KINDS = {"Table": (".csv",)}


class _TableModel(QAbstractTableModel):
    """Shows a DataFrame, whose cells are formatted only as they come into view."""

    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__()
        self.table = table
        #: The table's row in each place of the view.
        self.order: Any = np.arange(len(table))

    def rowCount(self, parent: Any = None) -> int:
        return len(self.table)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.table.columns)

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.table.iat[self.order[index.row()], index.column()]
        if not isinstance(value, float | np.floating):
            return str(value)
        return "" if np.isnan(value) else format(value, ".4g" if -1e3 < value < 1e3 else ".0f")

    def headerData(self, at: int, way: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        is_title = role == Qt.ItemDataRole.DisplayRole and way == Qt.Orientation.Horizontal
        return str(self.table.columns[at]) if is_title else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if column >= 0:
            self.beginResetModel()
            values = self.table.iloc[:, column].reset_index(drop=True)
            rising = order == Qt.SortOrder.AscendingOrder
            self.order = values.sort_values(ascending=rising, kind="stable").index.to_numpy()
            self.endResetModel()


class ResultTable:
    """The latest table of results, which is hidden while there is none."""

    def __init__(self, context: DockContext) -> None:
        self._context, self._model = context, _TableModel(pd.DataFrame())
        self._name = ""
        self._image: Image | None = None
        self._on_row: Callable[[int], object] | None = None
        self._edits = EditWatcher(self._on_edit, "features")
        self.view = view = QTableView()
        view.setToolTip("Click a heading to sort, or an object's row to go to it.")
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        rows, columns = view.verticalHeader(), view.horizontalHeader()
        assert rows is not None
        assert columns is not None
        rows.hide()
        rows.setMinimumSectionSize(_ROW_HEIGHT)
        rows.setDefaultSectionSize(_ROW_HEIGHT)
        columns.setResizeContentsPrecision(_MEASURED_ROWS)
        self._columns = columns
        view.setSortingEnabled(True)
        self.save = context.button("Save table…", self._save, "Save this table as CSV.")
        self.close = context.button("Close table", self.clear, "Put this table away.")
        self.widget: Container[Any] = form(row(self.save, self.close), labels=False, visible=False)
        self.widget.native.layout().insertWidget(0, view)

    @property
    def table(self) -> pd.DataFrame:
        return self._model.table

    def show(
        self, table: pd.DataFrame, name: str, image: Image, on_row: Callable[[int], object] | None
    ) -> None:
        """Show a table of an image. `name` is for its file, and `on_row` gets a chosen row."""
        self._model, self._name, self._on_row = _TableModel(table), name, on_row
        self._image = image
        self._edits.watch()
        self._columns.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.view.setModel(self._model)
        selection: Any = self.view.selectionModel()
        selection.selectionChanged.connect(self._on_selection)
        self.view.resizeColumnsToContents()
        self.view.setFixedHeight(_ROW_HEIGHT * min(len(table), _MOST_ROWS) + 48)
        self.widget.visible = True

    def depend_on(self, *layers: Any) -> None:
        """Put the table away as soon as one of these layers is edited."""
        self._edits.watch(*layers)

    def clear(self) -> None:
        self.widget.visible, self._on_row, self._image = False, None, None
        self._edits.watch()

    def _on_edit(self, layer: Any) -> None:
        self.clear()
        self._context.panel.say(f"'{layer.name}' has changed, so measure again.")

    def _on_selection(self, selected: Any, _: Any = None) -> None:
        if (on_row := self._on_row) and (cells := selected.indexes()):
            self._context.panel.guarded(lambda: on_row(int(self._model.order[cells[0].row()])))()

    def _save(self) -> None:
        panel, table, image = self._context.panel, self.table, self._image
        if path := ask_to_save(panel.native, "Save the table", self._name, _KINDS):
            self._context.run(
                lambda _: write_features(path, table, image, overwrite=True),
                lambda _: panel.say(f"Saved {path.name}."),
                saving=True,
            )
