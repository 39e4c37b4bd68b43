"""Find the pixel sizes and channel names of a TIFF, wherever its maker keeps them."""

import math
import re
from html import unescape
from typing import Any
from xml.etree import ElementTree

from .._units import Length, known_pixel_sizes, pixel_size, pixel_size_in
from .limits import check_planes
from .stored import Note

Spacing = dict[str, Length]

#: A resolution tag of 1200 dots per inch or fewer describes a screen or a printer.
_COARSEST_REAL_PIXEL = 21e-6
_RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}


def describe(tiff: Any, series: Any, index: int, axes: str) -> tuple[Spacing, list[str | None]]:
    """Return a series' spacing, from the most specific metadata that has one, and channel names."""
    page = series.keyframe
    names: list[str | None] = []
    ome: Spacing = {}
    if tiff.is_ome:
        ome, names = from_ome(tiff.ome_metadata, index)
    if tiff.is_lsm:
        names = (tiff.lsm_metadata.get("ChannelColors") or {}).get("ColorNames", [])
    if series.kind == "qpi":
        names = [from_qpi(each.description) for each in series.pages]
    if tiff.is_imagej and not any(names):
        names = _imagej_names(tiff.imagej_metadata or {}, axes)
    pixel, tagged = _resolution(page), _RESOLUTION_UNITS.get(page.resolutionunit)
    spacing = (
        ome
        or _from_instrument(tiff, page)
        or (tiff.is_imagej and from_imagej(tiff.imagej_metadata or {}, pixel, tagged))
        or _from_resolution(page)
    )
    return spacing, [] if "S" in axes else names


def information_bar_notes(tiff: Any, page: Any) -> list[str]:
    """Return a note if the last rows of an FEI electron micrograph are an information bar."""
    rows = tiff.fei_metadata.get("Image", {}).get("ResolutionY") if tiff.is_fei else None
    if not isinstance(rows, int) or not 0 < rows < page.imagelength:
        return []
    fact = f"the last {page.imagelength - rows} rows are an information bar"
    return [Note(fact, "--mask can leave them out")]


def check_plane_count(xml: str) -> None:
    """Refuse OME-XML that declares too many planes, before tifffile makes a list of them all."""
    # Planes are counted in their image, and again where it says which pages they are.
    for element in ("Pixels", "TiffData"):
        tags = re.findall(rf"<(?:\w+:)?{element}\s[^<>]*", xml)
        count = r"\b(?:Size[ZCT]|PlaneCount|NumPlanes)\s*=\s*.\s*([0-9]{1,30})"
        check_planes(sum(math.prod(map(int, re.findall(count, tag))) for tag in tags))


def ome_attribute(xml: str, element: str, name: str) -> str | None:
    """Return an attribute of an OME-XML element, or None if no such element has it.

    The XML is searched and not parsed, since it may be long or malformed.
    """
    found = re.search(rf"""<(?:\w+:)?{element}\s[^<>]*?\b{name}\s*=\s*(["'])(.*?)\1""", xml)
    return unescape(found[2]) if found else None


def from_qpi(description: str) -> str | None:
    """Return the name of a QPTIFF channel: the marker that was stained for, or else the dye."""
    for tag in ("Biomarker", "Name"):
        if found := re.search(rf"<{tag}>\s*([^<\s][^<]*)</{tag}>", description):
            return unescape(found[1])
    return None


def from_ome(xml: str, index: int) -> tuple[Spacing, list[str | None]]:
    """Return the spacing and channel names of image `index` in OME-XML; empty if malformed."""
    try:
        every = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
        pixels = ([each for each in every if each.find("{*}TiffData") is not None] or every)[index]
    except (ElementTree.ParseError, IndexError, LookupError, ValueError):
        return {}, []
    sizes = {
        axis: pixel_size(
            pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm")
        )
        for axis in "ZYX"
    }
    return known_pixel_sizes(**sizes), [
        channel.get("Name") for channel in pixels.findall("{*}Channel")
    ]


def from_imagej(
    metadata: dict[str, Any], pixel: tuple[float, float], tagged: str | None = None
) -> Spacing:
    """Return the spacing of an ImageJ file, given the tags' pixel width and height, and unit.

    ImageJ's unit applies to the tags, and it leaves out a Z step of 1. ImageJ2 lists each axis.
    """
    if "SCIFIO" in metadata and "scales" in metadata:
        lists = (str(metadata.get(key)).split(",") for key in ("axes", "scales", "units"))
        sizes = {axis: pixel_size(size, unit) for axis, size, unit in zip(*lists, strict=False)}
        return known_pixel_sizes(**{axis: sizes.get(axis) for axis in "ZYX"})
    unit = metadata.get("unit")
    if unit is None and tagged:
        return {}
    # ImageJ makes this one exception, for files such as Micro-Manager's.
    factor = 1e4 if (unit, tagged) == ("um", "centimeter") else 1
    return known_pixel_sizes(
        Z=pixel_size(metadata.get("spacing", 1), metadata.get("zunit", unit)),
        Y=pixel_size(pixel[1] * factor, metadata.get("yunit", unit)),
        X=pixel_size(pixel[0] * factor, unit),
    )


def correct_imagej_order(tiff: Any) -> None:
    """Tell tifffile the order of the planes that ImageJ2 saved, which need not be ImageJ's."""
    if tiff.pages and tiff.is_imagej and "SCIFIO" in (metadata := tiff.imagej_metadata or {}):
        listed = re.findall(r"\b(C|Z|T)(?:hannel|ime)?\b", str(metadata.get("axes")))
        metadata["order"] = "".join(dict.fromkeys([*listed, *"CZT"]))


def _imagej_names(metadata: dict[str, Any], axes: str) -> list[str | None]:
    """Return ImageJ's slice labels as channel names, if the stack has nothing but channels."""
    labels = metadata.get("Labels")
    if axes != "CYX" or not isinstance(labels, list):
        return []
    return [str(label).partition("\n")[0] for label in labels]


def from_aperio(description: str) -> Spacing:
    """Return the spacing that an Aperio slide's description gives in microns per pixel."""
    found = re.search(r"\|\s*MPP\s*=\s*([^|]+)", description)
    size = pixel_size(found[1].replace(",", "."), "um") if found else None
    return known_pixel_sizes(Y=size, X=size)


def _from_metres(unit: str, **metres: object) -> Spacing:
    """Convert the step along each axis from metres to `unit`, leaving out unusable ones."""
    return known_pixel_sizes(
        **{axis: pixel_size_in(size, "m", unit) for axis, size in metres.items()}
    )


def from_stk(metadata: dict[str, Any]) -> Spacing:
    """Return the spacing of a MetaMorph stack, unless its calibration is switched off."""
    if not metadata.get("SpatialCalibration", True):
        return {}
    unit, distances = metadata.get("CalibrationUnits"), metadata.get("ZDistance", ())
    return known_pixel_sizes(
        Z=pixel_size(distances[0], unit) if len(distances) else None,
        **{axis: pixel_size(metadata.get(f"{axis}Calibration"), unit) for axis in "YX"},
    )


def from_metaseries(plane: dict[str, Any]) -> Spacing:
    """Return the spacing of a MetaSeries plane, unless its calibration is switched off."""
    if plane.get("spatial-calibration-state") in (False, "off"):
        return {}
    unit = plane.get("spatial-calibration-units")
    return known_pixel_sizes(
        **{a: pixel_size(plane.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    )


def _from_instrument(tiff: Any, page: Any) -> Spacing:
    """Return the spacing from the private tags of a microscope or a slide scanner."""
    if tiff.is_stk:
        return from_stk(tiff.stk_metadata)
    if tiff.is_metaseries:
        return from_metaseries(tiff.metaseries_metadata.get("PlaneInfo", {}))
    if tiff.is_lsm:
        sizes = {axis: tiff.lsm_metadata.get(f"VoxelSize{axis}") for axis in "ZYX"}
        return _from_metres("micrometer", **sizes)
    if tiff.is_svs:
        return from_aperio(page.description)
    if tiff.is_fei:
        scan = tiff.fei_metadata.get("Scan", {})
        return _from_metres("nanometer", Y=scan.get("PixelHeight"), X=scan.get("PixelWidth"))
    if tiff.is_sem:
        return _from_zeiss_sem(tiff.sem_metadata or {}, page.imagewidth)
    return {}


def _from_zeiss_sem(metadata: dict[str, Any], width: int) -> Spacing:
    """Return the spacing of a Zeiss SEM image that is `width` pixels wide.

    Older files give only the field's width, or the size of a pixel on a screen 1024 wide. The
    oldest have that size, in metres, as the fourth of their unnamed values.
    """
    stated = {**metadata, "": ("", *metadata.get("", ())[3:4], "m")}
    screen = 1024 / width
    factors = {"ap_image_pixel_size": 1, "ap_width": 1 / width, "ap_pixel_size": screen, "": screen}
    for key, factor in factors.items():
        if len(entry := stated.get(key, ())) == 3 and (size := pixel_size(*entry[1:])):
            unit = size.unit if key == "ap_image_pixel_size" else size.unit and "nanometer"
            return dict.fromkeys("YX", Length(size.to(unit) * factor, unit))
    return {}


def _resolution(page: Any) -> tuple[float, float]:
    """Return a pixel's width and height from the resolution tags; 0 where they do not say."""
    sizes = []
    for name in ("XResolution", "YResolution"):
        value = page.tags.valueof(name)
        usable = isinstance(value, tuple) and len(value) == 2 and value[0]
        sizes.append(value[1] / value[0] if usable else 0.0)
    return sizes[0], sizes[1]


def _from_resolution(page: Any) -> Spacing:
    """Return the spacing from the resolution tags, unless they describe a screen or a printer."""
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    width, height = (Length(size, unit).to("meter") for size in _resolution(page))
    if unit is None or width > _COARSEST_REAL_PIXEL:
        return {}
    return _from_metres("micrometer", Y=height, X=width)
