"""Write labels into the ``labels`` group of an OME-Zarr image, in its version, axes and levels.

That image is called the host here.
"""

import json
import logging
from pathlib import Path
from typing import Any

from .. import _ngff
from .._model import ORDER, Image
from .._readers.read import read_image
from .._readers.stored import decoding
from .._readers.zarr import image_folders, open_node, series_folders
from .atomic import staged
from .job import WriteJob
from .targets import enclosing_store, record_in
from .zarr import Pyramid, write_pyramid

_logger = logging.getLogger("napari_fuzzyslic")


def check(path: Path, image: Image) -> Pyramid:
    """Check that the labels fit the host of ``IMAGE.zarr/labels/NAME``; return their pyramid."""
    host = path.absolute().parents[1].resolve()
    with decoding(host):
        group = open_node(host)
        attributes = group.attrs.asdict()
        is_image = "multiscales" in _ngff.ome(attributes)
        inner = [folder for folder in image_folders(host) if folder != host]
        metadata = _ngff.multiscale(attributes) if is_image else None
        shapes = [open_node(host / name).shape for name in metadata.paths] if metadata else []
    if metadata is None:
        remedy = f"use {inner[0] / 'labels' / path.name}" if inner else "write NAME.zarr"
        raise ValueError(f"{host} is not itself an OME-Zarr image; {remedy} instead")
    stored = _stored_axes(path, host, image)
    shapes = [tuple(1 if a == "C" else n for a, n in zip(stored, s, strict=True)) for s in shapes]
    layout = _layout(stored, shapes[0], image)
    wanted = {a: n for a, n in zip(image.label_axes, image.label_shape, strict=True) if n > 1}
    fitting = [
        level
        for level, shape in enumerate(shapes)
        if {a: n for a, n in zip(layout, shape, strict=True) if n > 1} == wanted
    ]
    if not fitting:
        raise ValueError(f"{path}: labels of shape {image.label_shape} fit no level of that image")
    level = image.level if image.level in fitting else fitting[0]
    return Pyramid(metadata, shapes, layout, level, group.metadata.zarr_format)


def _stored_axes(path: Path, host: Path, image: Image) -> str:
    """Return the host's stored axes as they were read, which the user may have overridden.

    It raises if the labels were made from another image of the same store.
    """
    source = image.path and image.path.resolve()
    # The wells of a plate all have one shape, so shape alone would let them be mixed up.
    if source and source.is_relative_to(enclosing_store(host) or host):
        read = series_folders(source)[image.series]
        if not read.is_relative_to(host):
            raise ValueError(
                f"{path}: these would be the labels of another image, {read}; give {host} as the "
                "input"
            )
        if image.stored_axes:
            return image.stored_axes
    return read_image(host, lazy=True).stored_axes


def _layout(stored: str, shape: tuple[int, ...], image: Image) -> str:
    """Return the host's stored axes, renamed to match the labels' leading axes.

    A bare stack of labels is ZYX, for example, even if its host is a time series.
    """
    theirs = [a for a, n in zip(stored, shape, strict=True) if n > 1 and a in "TPZ"]
    ours = [a for a, n in zip(image.axes, image.label_shape[:-2], strict=False) if n > 1]
    names = dict(zip(sorted(theirs, key=ORDER.index), ours, strict=False))
    return "".join(names.get(a, a) if len(ours) == len(theirs) else a for a in stored)


def write(job: WriteJob) -> None:
    """Write the labels as a pyramid like the host's, and list them in its ``labels`` group."""
    path, pyramid = job.path.absolute(), check(job.path, job.image)
    with job.staged(then=lambda: _list_label(path, pyramid.zarr_format)) as draft:
        write_pyramid(draft, job, pyramid, {"source": {"image": "../../"}})
    if any(map(_is_consolidated, path.parents)):
        _logger.warning(
            "%s: the store's consolidated metadata does not list the new labels; "
            "zarr.consolidate_metadata updates it",
            job.path,
        )


def _is_consolidated(folder: Path) -> bool:
    inline = _load(folder / "zarr.json").get("consolidated_metadata")
    return bool(inline) or (folder / ".zmetadata").is_file()


def _list_label(path: Path, version: int) -> None:
    """Add the labels at `path` to their group's list, and change nothing else.

    Not every shared file system has locks. So each writer lists all of this package's labels, and
    looks again afterwards: whoever overwrote another's entry then mends it.
    """
    group = path.parent
    file = group / ("zarr.json" if version == 3 else ".zattrs")
    if version == 2 and not (group / ".zgroup").exists():
        _dump(group / ".zgroup", {"zarr_format": 2})
    while True:
        metadata = document = _load(file)
        if version == 3:
            document |= {"zarr_format": 3, "node_type": "group"}
            metadata = document.setdefault("attributes", {}).setdefault("ome", {})
            metadata.setdefault("version", "0.5")
        listed = metadata.setdefault("labels", [])
        others = (child for child in group.iterdir() if child.name not in listed)
        missing = sorted(c.name for c in others if c.name[0] != "." and record_in(c))
        if not missing:
            return
        listed += missing
        _dump(file, document)


def _load(file: Path) -> Any:
    with decoding(file):
        return json.loads(file.read_bytes()) if file.is_file() else {}


def _dump(file: Path, document: dict[str, Any]) -> None:
    with staged(file, None, overwrite=True) as draft:
        draft.write_text(json.dumps(document, indent=2), encoding="utf-8")
