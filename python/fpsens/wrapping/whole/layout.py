"""Which entries of a program's memory are moved about: of an oversized array, those in use.

The rest was zero in every experiment of the build. That is checked whenever the memory is put or
got, and an array that has come to use more is taken whole from then on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...problem import Array
from .process import Selection

Mask = NDArray[np.bool_]
Runs = list[list[int]]
#: A leaf is oversized if so many of its entries are unused, and this part of them.
_FEWEST_UNUSED, _LEAST_SHARE = 2000, 0.5
#: A shorter gap between entries in use is not worth leaving out.
_SHORTEST_GAP = 8


class Outgrown(Exception):
    """These leaves hold something outside the entries that were in use."""

    def __init__(self, leaves: Sequence[int]) -> None:
        self.leaves = leaves


def is_set(memory: Array) -> Mask:
    """By its bits, as native/whole.c tests it."""
    set_bits: Mask = memory.view(np.int64) != 0
    return set_bits


def is_oversized(unused: int, declared: int) -> bool:
    return unused >= max(_FEWEST_UNUSED, _LEAST_SHARE * declared)


def parts_in_use(seen: Sequence[Mask]) -> dict[str, Runs]:
    """For each oversized leaf, by its number."""
    found = {}
    for leaf, used in enumerate(seen):
        gaps = Selection.of(~used).runs
        unused = Selection(gaps[gaps[:, 1] >= _SHORTEST_GAP])
        if is_oversized(len(unused), len(used)):
            found[str(leaf)] = unused.others(len(used)).runs.tolist()
    return found


class Layout:
    """The memory as a vector, for leaves of these declared sizes."""

    def __init__(self, declared: NDArray[np.int64], in_use: Mapping[int, Runs]) -> None:
        self._declared, self._starts = declared, np.cumsum(declared) - declared
        self._within = [
            Selection.listed(in_use[leaf]) if leaf in in_use else Selection.first(size)
            for leaf, size in enumerate(declared.tolist())
        ]
        #: The entries that each leaf has in the vector.
        self.sizes = np.array([len(part) for part in self._within], dtype=np.int64)
        self.everything = self._joined(dict(enumerate(self._within)))
        self._rest = {leaf: self._within[leaf].others(declared[leaf]) for leaf in in_use}
        self.unused = self._joined(self._rest)
        self._places = self.everything.places()

    def _joined(self, parts: Mapping[int, Selection]) -> Selection:
        moved = (parts[leaf].runs + np.array([self._starts[leaf], 0]) for leaf in sorted(parts))
        return Selection(np.concatenate([np.empty((0, 2), np.int64), *moved]))

    def unused_by_leaf(self) -> dict[int, Selection]:
        return {leaf: self._joined({leaf: rest}) for leaf, rest in self._rest.items()}

    def selection(self, mask: Mask) -> Selection:
        """Some entries of the vector, as the process numbers them."""
        return Selection.at(self._places[mask])

    def mask(self, runs: Runs) -> Mask:
        """The reverse."""
        edges = np.cumsum(Selection.listed(runs).runs, axis=1).ravel()
        lengths = np.diff(np.searchsorted(self._places, edges), prepend=0, append=len(self._places))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)

    def as_declared(self, leaf: int, values: Array) -> Array:
        whole = np.zeros(self._declared[leaf])
        whole[self._within[leaf].places()] = values
        return whole
