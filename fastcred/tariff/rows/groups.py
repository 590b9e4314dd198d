"""The rows of a GLM, sorted into groups: the portfolios of `by`, or the folds of a cross-validation."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fastcred_kernels.arrays import Ints, edges_of

from . import reader
from .reader import Block
from .spill import LazyArray, SpillStore

Piece = tuple[Block, np.ndarray]  # some rows of a block


class Groups:
    """`group_of` gives the group of each row of the block at a place, or -1. Rows keep their order in a group."""

    def __init__(self, blocks: Sequence[Block], group_of: Callable[[int], Ints], count: int) -> None:
        self._blocks, self._spill = blocks, SpillStore()
        self._orders: list[LazyArray] = []
        self._edges: list[Ints] = []
        for place in range(len(blocks)):
            groups = (group_of(place) + 1).astype(np.min_scalar_type(count))
            order = np.argsort(groups, kind="stable")
            self._orders.append(self._spill.put(order.shape, np.int32, partial(np.copyto, src=order)))
            self._edges.append(edges_of(np.bincount(groups, minlength=count + 1))[1:])

    def blocks(self, group: int, spill: SpillStore) -> list[Block]:
        """A copy of a group's rows, in at least one block. It lasts as long as `spill`."""
        blocks, pieces, size = [], list[Piece](), 0
        for block, order, edges in zip(self._blocks, self._orders, self._edges, strict=True):
            if edges[group] < edges[group + 1]:
                pieces.append((block, order()[edges[group] : edges[group + 1]].astype(np.intp)))
                size += len(pieces[-1][1])
            if size >= reader.BLOCK_ROWS:
                blocks.append(_joined(pieces, spill))
                pieces, size = [], 0
        if pieces or not blocks:
            blocks.append(_joined(pieces or [(self._blocks[0], np.zeros(0, np.intp))], spill))
        return blocks


def _joined(pieces: Sequence[Piece], spill: SpillStore) -> Block:
    def kept(arrays: Sequence[LazyArray]) -> LazyArray:
        own = [array().take(rows) for array, (_, rows) in zip(arrays, pieces, strict=True)]
        return spill.put((sum(map(len, own)),), own[0].dtype, lambda out: np.concatenate(own, out=out))

    ratios, weights, *named = zip(*(block for block, _ in pieces), strict=True)
    return Block(
        kept(ratios), kept(weights), *({name: kept([one[name] for one in own]) for name in own[0]} for own in named)
    )
