"""The rims of tiles, kept from one pass so that the next has its halos without reading twice.

Each tile is then a task of its own, and none waits in memory for its neighbours.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Box, Shape, common, extents, relative
from .runner import Source


class Slab(NamedTuple):
    box: Box
    data: Source


def rim_of(tile: Slab, depths: Shape, shape: Shape) -> list[Slab]:
    """Copies of the layers of a tile that face another tile."""
    slabs = []
    for axis, (side, depth) in enumerate(zip(tile.box, depths, strict=True)):
        low = slice(side.start, min(side.start + depth, side.stop))
        high = slice(max(side.stop - depth, side.start), side.stop)
        for layers, faces in ((low, side.start > 0), (high, side.stop < shape[axis])):
            if depth and faces:
                box = *tile.box[:axis], layers, *tile.box[axis + 1 :]
                parts = (a if a is None else a[relative(box, tile.box)].copy() for a in tile.data)
                slabs.append(Slab(box, Source(*parts)))
    return slabs


def with_halo(tile: Slab, rims: Sequence[Sequence[Slab]], box: Box) -> Source:
    """The pixels of a box, from a tile within it and the rims of the tiles around."""
    slabs = [tile]
    for rim in rims:  # of its slabs, the one that faces this tile holds all that the box needs
        slabs.append(max(rim, key=lambda slab: np.prod(np.maximum(_shared(slab, box), 0))))
    return Source(*(_pasted(slabs, member, box) for member in range(len(tile.data))))


def _shared(slab: Slab, box: Box) -> Shape:
    return extents(common(slab.box, box))


def _pasted(slabs: Sequence[Slab], member: int, box: Box) -> Any:
    arrays = [slab.data[member] for slab in slabs]
    if arrays[0] is None:
        return None
    whole = np.empty((*extents(box), *arrays[0].shape[3:]), arrays[0].dtype)
    if any(map(np.ma.is_masked, arrays)):
        whole = np.ma.array(whole, mask=False)
    for slab, array in zip(slabs, arrays, strict=True):
        shared = common(slab.box, box)
        whole[relative(shared, box)] = array[relative(shared, slab.box)]
    return whole
