"""Whatever a file says, our parsers give a usable answer or a `ReadError`."""

import contextlib
import math
from xml.sax.saxutils import quoteattr

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_fuzzyslic.io import _ngff, _record
from napari_fuzzyslic.io._metadata import axes as _axes
from napari_fuzzyslic.io._metadata.channels import channel_names
from napari_fuzzyslic.io._readers import tiff_metadata as _tiff_metadata
from napari_fuzzyslic.io._readers.stored import ReadError, StoredChannels
from napari_fuzzyslic.io._units import symbol, unit_named

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
units = st.sampled_from(["µm", "Microns", "\\u00B5m", "\\ud800", "Å", "pixel"]) | st.text()
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.floats().map(str) | units
anything = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4
)
shapes = st.lists(st.sampled_from([1, 2, 3, 9]), max_size=7)


def objects(**fields):
    """Mostly the right keys with plausible values, but anything may be anywhere."""
    loose = {key: values | anything for key, values in fields.items()}
    return st.fixed_dictionaries(fields) | st.fixed_dictionaries({}, optional=loose)


def usable(spacing):
    return all(
        0 < size < math.inf and (not unit or symbol(unit)) for size, unit in spacing.values()
    )


@quick
@given(anything)
def test_units(text):
    name = unit_named(text)
    assert name is None or unit_named(name) == unit_named(symbol(name)) == name


@quick
@given(objects(unit=units, zunit=units, spacing=scalars), st.floats(), st.floats())
def test_imagej(metadata, width, height):
    assert usable(_tiff_metadata.from_imagej(metadata, (width, height)))


@quick
@given(scalars)
def test_aperio(value):
    assert usable(_tiff_metadata.from_aperio(f"Aperio|MPP = {value}|"))


@quick
@given(objects(PhysicalSizeX=scalars, PhysicalSizeXUnit=units, PhysicalSizeZ=scalars), st.text())
def test_ome(attributes, tail):
    text = " ".join(f"{key}={quoteattr(str(value))}" for key, value in attributes.items())
    assert usable(
        _tiff_metadata.from_ome(f"<OME><Image><Pixels {text}/></Image>{tail}</OME>", 0)[0]
    )


pairs = st.lists(st.floats() | st.integers(), min_size=2, max_size=2)
transformations = st.lists(objects(scale=pairs, translation=pairs), max_size=2)
multiscale = objects(
    axes=st.lists(objects(name=st.sampled_from("yxc"), type=scalars), min_size=2, max_size=2),
    datasets=st.lists(
        objects(path=st.text("0./\\:C"), coordinateTransformations=transformations), max_size=2
    ),
)


@quick
@given(objects(multiscales=st.lists(multiscale, max_size=1), omero=objects(channels=anything)))
def test_ome_zarr(attributes):
    assert isinstance(_ngff.channel_labels(attributes), list)
    with contextlib.suppress(ReadError):
        pyramid = _ngff.multiscale(attributes)
        assert np.isfinite([pyramid.scales, pyramid.translations]).all()
        assert np.shape(pyramid.scales) == (len(pyramid.paths), len(pyramid.letters))
        assert not any(path.startswith("/") or ".." in path.split("/") for path in pyramid.paths)


@quick
@given(objects(format_version=st.integers(0, 2), settings=objects(n=scalars)) | anything)
def test_record(record):
    with contextlib.suppress(ReadError):
        found = _record.from_tag(_record.to_tag(record))
        assert found is None or isinstance(found["settings"], dict)


@quick
@given(shapes, st.text("TZYXCSRQIAE", min_size=7), st.none() | st.text("TPZYXCcß", max_size=6))
def test_axes(shape, letters, wanted):
    stored = letters[: len(shape)]
    with contextlib.suppress(ReadError):
        if wanted is None:
            layout, _ = _axes.resolve(stored, shape, channels=True)
        else:
            layout = _axes.override(wanted, stored, shape)
        assert set("YX") <= set(layout) <= set("TPZYXC.")
        assert all(layout.count(axis) <= 1 for axis in "TPZYX")
        assert all(n == 1 for axis, n in zip(layout, shape, strict=True) if axis == ".")


@quick
@given(st.lists(st.sampled_from(["0", "1", "a", "a_1"]) | anything, max_size=5), st.integers(1, 5))
def test_channel_names(stated, count):
    names = channel_names(StoredChannels(stated), range(count))
    assert len(set(names)) == count
    assert all(name and name.isprintable() for name in names)
