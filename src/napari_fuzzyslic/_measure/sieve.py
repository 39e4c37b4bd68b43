"""Give the small patches of a class map to their neighbours."""

from functools import partial
from typing import Any

import numpy as np

from .._core.pieces import face_areas
from .._utils.progress import Report
from .frames import Frame
from .patches import connected, find_patches


def sieved(frame: Frame, min_size: int, report: Report) -> Any:
    """Return a frame's (z, y, x) classes, once each patch under `min_size` has joined a neighbour.

    It joins the larger neighbour with which it has the longest border. A patch that smaller ones
    join waits for them, since together they may be large enough.
    """
    areas = face_areas((1.0, *frame.spacing)[-3:])
    patches = find_patches(frame.runner(pixels=False), partial(connected, None), report, areas)
    graph, classes = patches.graph, patches.graph.classes
    members: Any = np.arange(len(classes))
    while True:
        report(1, "sieving")
        (a, b), sizes = graph.pairs, graph.sizes
        small, large = np.where(sizes[a] < sizes[b], (a, b), (b, a))
        rows = np.flatnonzero(sizes[small] < min_size)
        if not len(rows):
            return patches.draw(classes[members].astype(frame.labels.dtype))
        # Rounded, so that the order in which tiles were added up breaks no tie.
        lengths = graph.borders.sums[0, rows].astype(np.float32)
        rows = rows[np.lexsort((-sizes[large[rows]], -lengths))]
        rows = rows[np.unique(small[rows], return_index=True)[1]]
        tied = sizes[small[rows]] == sizes[large[rows]]
        rows = rows[~(tied & np.isin(large[rows], small[rows[~tied]]))]
        rows = rows[~np.isin(small[rows], large[rows])]
        classes[small[rows]] = classes[large[rows]]
        graph, lookup = graph.joined(graph.pairs[:, classes[a] == classes[b]])
        classes, members = classes[np.unique(lookup, return_index=True)[1]], lookup[members]
