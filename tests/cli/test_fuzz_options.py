"""Whatever is typed, an option's parser gives a usable value or says what it wants."""

import contextlib
import math
from argparse import ArgumentTypeError

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_fuzzyslic._measure.table import MEASURES
from napari_fuzzyslic.cli import _values

CHECKS = {
    _values.index: lambda value: value >= 0,
    _values.count: lambda value: value >= 1,
    _values.counts: lambda values: min(values) >= 1,
    _values.positive: lambda value: 0 < value < math.inf,
    _values.spacing: lambda found: all(0 < value < math.inf for value in found.values),
    _values.length: lambda found: len(found.values) == 1,
    _values.window: lambda ends: ends is None or ends[0] < ends[1],
    _values.series: lambda value: isinstance(value, str) or value >= 0,
    _values.measures: lambda names: names and set(names) <= set(MEASURES),
    _values.channels: lambda picks: picks and "" not in picks,
}


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text() | st.text("019.,-+exum ²\x1c_", max_size=8))
def test_any_text(text):
    for parse, check in CHECKS.items():
        with contextlib.suppress(ArgumentTypeError):
            assert check(parse(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("20", ((20,), None)),
        ("20px", ((20,), "pixel")),
        ("2.5 µm", ((2.5,), "micrometer")),
        ("5\N{GREEK SMALL LETTER MU}m", ((5,), "micrometer")),
        ("1e2M", ((100,), "meter")),
        ("2, .5, .5 microns", ((2, 0.5, 0.5), "micrometer")),
    ],
)
def test_lengths(text, expected):
    assert _values.spacing(text) == expected


@pytest.mark.parametrize("text", ["", "um", "0", "-3", "nan", "1e999", "1e-999", "2,5um", "5ms"])
def test_what_is_not_a_length(text):
    with pytest.raises(ArgumentTypeError):
        _values.length(text)


def test_channels():
    assert _values.channels("0, 3-5,Alexa-488") == [0, 3, 4, 5, "Alexa-488"]
