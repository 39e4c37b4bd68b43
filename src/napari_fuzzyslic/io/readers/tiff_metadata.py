"""Pixel sizes and channel names, from wherever each maker of TIFFs keeps them."""

import math
import re
from typing import Any
from xml.etree import ElementTree

from .._units import Length, step, steps
from .stored import ReadError, Stored

Spacing = dict[str, Length]

#: A resolution tag of 1200 dots per inch or fewer describes a screen or a printer.
_COARSEST_REAL_PIXEL = 21e-6
_MAX_PLANES = 2_000_000
_RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}


def describe(tiff: Any, series: Any, stored: Stored) -> None:
    """Fill in the spacing from the most specific source that has one, and the channel names."""
    page = series.keyframe
    names: list[str | None] = []
    ome: Spacing = {}
    if tiff.is_ome:
        ome, names = from_ome(tiff.ome_metadata, stored.series)
    if tiff.is_lsm:
        names = (tiff.lsm_metadata.get("ChannelColors") or {}).get("ColorNames", [])
    if tiff.is_imagej and not any(names):
        names = _imagej_names(tiff.imagej_metadata or {}, stored)
    stored.channel_names = () if "S" in stored.axes else names
    stored.spacing = (
        ome
        or _from_instrument(tiff, page, stored)
        or (tiff.is_imagej and from_imagej(tiff.imagej_metadata or {}, _resolution(page)))
        or _from_resolution(page)
    )


def check_plane_count(xml: str) -> None:
    """tifffile makes a list of every plane that OME declares before it looks for any."""
    planes = 0
    for tag in re.findall(r"<(?:\w+:)?(?:Pixels|TiffData)\s[^<>]*", xml):
        sizes = re.findall(r"\b(?:Size[ZCT]|PlaneCount|NumPlanes)\s*=\s*.\s*([0-9]{1,30})", tag)
        planes += math.prod(map(int, sizes))
    # A sound file counts each plane twice: in its image, and where it says which page that is.
    if planes > 2 * _MAX_PLANES:
        raise ReadError(f"the header claims more than the limit of {_MAX_PLANES} planes")


def from_ome(xml: str, index: int) -> tuple[Spacing, list[str | None]]:
    try:
        pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[index]
    except (ElementTree.ParseError, IndexError, LookupError, ValueError):
        return {}, []
    sizes = {
        axis: step(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    return steps(**sizes), [channel.get("Name") for channel in pixels.findall("{*}Channel")]


def from_imagej(metadata: dict[str, Any], pixel: tuple[float, float]) -> Spacing:
    """ImageJ's unit applies to the resolution tags; it leaves out a Z step of 1."""
    if "unit" not in metadata:
        return {}
    unit = metadata["unit"]
    return steps(
        Z=step(metadata.get("spacing", 1), metadata.get("zunit", unit)),
        Y=step(pixel[1], metadata.get("yunit", unit)),
        X=step(pixel[0], unit),
    )


def _imagej_names(metadata: dict[str, Any], stored: Stored) -> list[str | None]:
    """Slice labels name the channels only where there is nothing but channels."""
    labels = metadata.get("Labels")
    if stored.axes != "CYX" or not isinstance(labels, list):
        return []
    return [str(label).partition("\n")[0] for label in labels]


def from_aperio(description: str) -> Spacing:
    found = re.search(r"\|\s*MPP\s*=\s*([^|]+)", description)
    size = step(found[1].replace(",", "."), "um") if found else None
    return steps(Y=size, X=size)


def _in(unit: str, metres: object) -> Length | None:
    size = step(metres, "m")
    return size and Length(size.to(unit), unit)


def _from_instrument(tiff: Any, page: Any, stored: Stored) -> Spacing:
    if tiff.is_lsm:
        sizes = tiff.lsm_metadata
        return steps(**{axis: _in("micrometer", sizes.get(f"VoxelSize{axis}")) for axis in "ZYX"})
    if tiff.is_svs:
        return from_aperio(page.description)
    if tiff.is_fei:
        scan = tiff.fei_metadata.get("Scan", {})
        rows = tiff.fei_metadata.get("Image", {}).get("ResolutionY")
        if isinstance(rows, int) and 0 < rows < page.imagelength:
            stored.notes.append(
                f"the last {page.imagelength - rows} rows are an information bar "
                "(--mask can leave them out)"
            )
        height, width = scan.get("PixelHeight"), scan.get("PixelWidth")
        return steps(Y=_in("nanometer", height), X=_in("nanometer", width))
    if tiff.is_sem:
        entry = (tiff.sem_metadata or {}).get("ap_image_pixel_size", ())
        size = step(*entry[1:]) if len(entry) == 3 else None
        return steps(Y=size, X=size)
    return {}


def _resolution(page: Any) -> tuple[float, float]:
    """The width and height of a pixel by the resolution tags; 0 where they do not say."""
    sizes = []
    for name in ("XResolution", "YResolution"):
        value = page.tags.valueof(name)
        usable = isinstance(value, tuple) and len(value) == 2 and value[0]
        sizes.append(value[1] / value[0] if usable else 0.0)
    return sizes[0], sizes[1]


def _from_resolution(page: Any) -> Spacing:
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    width, height = (Length(size, unit).to("meter") for size in _resolution(page))
    if unit is None or width > _COARSEST_REAL_PIXEL:
        return {}
    return steps(Y=_in("micrometer", height), X=_in("micrometer", width))
