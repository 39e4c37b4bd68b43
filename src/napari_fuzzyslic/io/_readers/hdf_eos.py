"""Find the map of a field of an HDF-EOS 5 grid."""

import io
import re
from dataclasses import replace
from typing import Any

import h5py

from .._extras import quietly
from .._model import Georeference
from . import gdal
from .stored import Stored

#: The structure of a file with one plain grid, whose size, corners and projection are left open.
_PLAIN = (
    'GROUP=GridStructure GROUP=GRID_1 GridName="g" GridOrigin=HE5_HDFE_GD_UL {} GROUP=DataField '
    'OBJECT=DataField_1 DataFieldName="f" DimList=("YDim","XDim") END_OBJECT=DataField_1 '
    "END_GROUP=DataField END_GROUP=GRID_1 END_GROUP=GridStructure END"
)


def on_grid(field: Stored, file: Any, name: str) -> Stored:
    """Return the dataset `name` of an open file on its grid's map, or else with a note."""
    info, remedy = file.get("HDFEOS INFORMATION", {}), "export it as GeoTIFF to keep it"
    text = b"".join(bytes(info[key][()]) for key in info if key.startswith("StructMetadata."))
    grid, *_, leaf = map(re.escape, name.split("/")[2:])
    pattern = rf'GridName="{grid}"(.*?)GROUP=.*?DataFieldName="{leaf}".*?DimList=\((.*?)\)'
    found = re.search(pattern, text.decode("latin-1"), re.DOTALL)
    names, shape = re.findall('"(.*?)"', found[2] if found else ""), field.levels[0].pixels.shape
    if found and len(names) == len(shape) and {"YDim", "XDim"} <= set(names):
        axes = "".join({"YDim": "Y", "XDim": "X"}.get(each, "Q") for each in names)
        plane = [shape[axes.index(axis)] for axis in "YX"]
        try:
            if (geo := _georeference(found[1], plane)) and geo.transform:
                return gdal.with_georeference(replace(field, axes=axes), geo, plane)
        except ImportError:
            remedy = "pip install 'napari-fuzzyslic[geo]'"
    return replace(field, notes=[f"the map of this HDF-EOS grid is not read; {remedy}"])


def _georeference(header: str, plane: list[int]) -> Georeference | None:
    """Have GDAL interpret a grid's header, which it is given in an empty file of one plain grid.

    In the file itself, it overlooks any grid that has a third dimension or a space in its name.
    """
    import rasterio

    with h5py.File(buffer := io.BytesIO(), "w") as plain:
        plain.create_dataset("HDFEOS/GRIDS/g/Data Fields/f", plane, "u1")
        text = "\n".join(_PLAIN.format(header).split()).encode("latin-1")
        plain.create_dataset("HDFEOS INFORMATION/StructMetadata.0", (), f"S{len(text)}", text)
    with quietly(), rasterio.MemoryFile(buffer.getvalue()) as memory, memory.open() as dataset:
        return gdal.georeference_of(dataset)
