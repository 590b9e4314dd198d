"""The columns of a model: one for every level of every term, base levels too. No matrix of them is ever built."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from fastcred.core.errors import InputError, suggest
from fastcred.core.labels import as_text
from fastcred.ingest.keys.lookup import find_rows
from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Flags, Floats, Ints, edges_of, read_only, zeros

from .reader import BLOCK_ROWS, Block
from .sample import Sample
from .spec import Term, check_size
from .spill import LazyArray, SpillStore

BUNDLE, MOST_LANES, LANE_BYTES = 160, 8, 1 << 28
Offset = Callable[[Block], Floats]
NO_OFFSET = read_only(np.zeros(0))


class DesignChunk(NamedTuple):
    """A block's rows as the kernels take them."""

    block: Block
    columns: LazyArray
    values: LazyArray
    weight: LazyArray


class Combinations:
    """The combinations of some factors' levels that have weight. `levels` has a row per factor."""

    def __init__(self, sample: Sample, factors: Sequence[str]) -> None:
        self._sample, self._factors, self._sizes = sample, factors, [len(sample.labels[name]) for name in factors]
        if math.prod(self._sizes) >= 1 << 62:
            raise InputError(f"The interaction {':'.join(factors)!r} has too many combinations. Leave it out.")
        if len(factors) < 2:
            self.levels: Ints = np.indices(self._sizes).reshape(-1, *self._sizes or [1])
        else:
            self._cells = sample.reduce(np.union1d, lambda block: np.unique(self._cell(block)[block.weight() > 0]))
            self.levels = np.array(np.unravel_index(self._cells, self._sizes))

    def _cell(self, block: Block) -> Ints:
        return np.asarray(
            np.ravel_multi_index([self._sample.levels(block, name) for name in self._factors], self._sizes)
        )

    def coded(self, block: Block) -> tuple[np.ndarray, Ints]:
        """A code for each row, and the combination of each code."""
        if len(self._factors) == 1:
            return self._sample.coded(block, self._factors[0])
        codes = np.searchsorted(self._cells[:-1], self._cell(block))
        return codes.astype(np.uint16), np.arange(len(self._cells))


def _bundles(terms: Sequence[Term], sizes: Sequence[int]) -> list[list[int]]:
    """Small terms without values, gathered from the largest down into the first bundle with room."""
    bundles: list[list[int]] = []
    for index in sorted((i for i, term in enumerate(terms) if not term.numeric), key=lambda i: -sizes[i]):
        fitting = (one for one in bundles if sizes[index] == 1 or math.prod(sizes[i] for i in [*one, index]) <= BUNDLE)
        if (bundle := next(fitting, None)) is None:
            bundles.append(bundle := [])
        bundle.append(index)
    return bundles + [[index] for index, term in enumerate(terms) if term.numeric]


class Design:
    """Term t has the columns edges[t]..edges[t + 1], and `levels[t]` has a row of codes for each of its factors.

    A pass costs the square of the number of terms, so the kernels see a bundle of small terms as one, with a column
    per combination. `parts` has a row for each of the kernels' columns, and a 1 at each column that it stands for.
    """

    def __init__(self, sample: Sample, terms: Sequence[Term], offset: Offset | None = None) -> None:
        """`offset` takes the place of the model's own."""
        self.sample, self.terms, self.spill = sample, list(terms), SpillStore()
        name = sample.spec.offset
        self.offset = offset or (None if name is None else lambda block: block.numbers[name]())
        self._combinations = [Combinations(sample, term.factors) for term in terms]
        self.levels = [one.levels for one in self._combinations]
        sizes = [levels.shape[1] for levels in self.levels]
        check_size({term.name: size for term, size in zip(terms, sizes, strict=True)})
        self.edges, self.size, self._bundles = edges_of(np.array(sizes)), sum(sizes), _bundles(terms, sizes)
        pairs, firsts = [], [0]
        for bundle in self._bundles:
            combinations = np.indices([sizes[index] for index in bundle]).reshape(len(bundle), -1)
            places = firsts[-1] + np.arange(combinations.shape[1])
            pairs += [(places, self.edges[index] + own) for index, own in zip(bundle, combinations, strict=True)]
            firsts.append(firsts[-1] + len(places))
        entries, self.firsts = np.hstack([np.array(pair) for pair in pairs]), firsts
        self.parts = sparse.csr_array((np.ones(entries.shape[1]), entries), (firsts[-1], self.size))

        numeric = [terms[bundle[0]].numeric for bundle in self._bundles]
        self._products = [names for names in dict.fromkeys(numeric) if names]
        self._which = np.array([self._products.index(names) if names else -1 for names in numeric])
        self._single = np.diff(firsts) == 1
        self.chunks: list[DesignChunk] = list(sample.each(self._chunk))

    def _chunk(self, block: Block) -> DesignChunk:
        def fill_columns(out: np.ndarray) -> None:
            for bundle, first, columns in zip(self._bundles, self.firsts, out, strict=False):
                columns[:], stride = first, 1
                for index in (index for index in bundle[::-1] if self.terms[index].factors):
                    codes, places = self._combinations[index].coded(block)
                    kernels.add_codes(read_only(codes), (stride * places).astype(np.uint16), columns)
                    stride *= self.levels[index].shape[1]

        def fill_values(out: Floats) -> None:
            for names, values in zip(self._products, out, strict=True):
                values[:] = reduce(np.multiply, (self.sample.standardised(block, name) for name in names))

        size = len(block.weight())
        columns = self.spill.put((len(self._bundles), size), np.uint16, fill_columns)
        return DesignChunk(
            block, columns, self.spill.put((len(self._products), size), float, fill_values), block.weight
        )

    def rows(self, chunk: DesignChunk, offset: Offset | None) -> kernels.DesignRows:
        block, columns, values, weight = chunk
        own = NO_OFFSET if offset is None else read_only(offset(block))
        return kernels.DesignRows(columns(), self._which, self._single, values(), block.ratio(), weight(), own)

    def span(self, term: int) -> slice:
        return slice(*self.edges[term : term + 2])

    def sum(self, chunks: Sequence[DesignChunk], work: Callable[[DesignChunk, Floats], object], *shape: int) -> Floats:
        """The sum of what `work` adds to an array for each chunk. The order of adding depends on the data alone."""

        def lane(own: Sequence[DesignChunk]) -> Floats:
            out = zeros(shape, np.float64)
            for chunk in own:
                work(chunk, out)
            return out

        cells = math.prod(shape)  # a lane of fewer rows than its array has cells would spend its time on the array
        worthwhile = 2 * max(len(chunks) * BLOCK_ROWS // (2 * cells), 1)
        lanes = max(min(MOST_LANES, len(chunks), LANE_BYTES // (8 * cells), worthwhile), 1)
        return np.asarray(self.sample.reduce(np.add, lane, [chunks[at::lanes] for at in range(lanes)]))

    def totals(self, chunks: Sequence[DesignChunk]) -> Floats:
        sums = self.sum(chunks, lambda one, out: kernels.totals(self.rows(one, None), out), self.firsts[-1], 4)
        return np.asarray(self.parts.T @ sums).T

    def labels(self, term: int) -> list[pl.Series]:
        factors = self.terms[term].factors
        return [self.sample.labels[name][codes] for name, codes in zip(factors, self.levels[term], strict=True)]

    def bases(self, weight: Floats) -> Mapping[str, int]:
        """Each factor's base level, from among those with `weight` in the fit."""
        choice, bases = self.sample.spec.base, {}
        for index, term in enumerate(self.terms):
            for name, codes in zip(term.factors, self.levels[index], strict=True):
                if name not in bases:
                    own = np.bincount(codes, weight[self.span(index)], len(self.sample.labels[name]))
                    least = 0 if choice == "first" else own.max() * (1 - 1e-9)  # rounding must not settle a tie
                    bases[name] = int((own > least).argmax())
                    if isinstance(choice, dict) and name in choice:
                        bases[name] = _named_base(self.sample.labels[name], choice[name], own > 0)
        return bases

    def is_base(self, bases: Mapping[str, int]) -> Flags:
        flags = np.zeros(self.size, np.bool_)
        for index, term in enumerate(self.terms):
            for name, codes in zip(term.factors, self.levels[index], strict=True):
                flags[self.span(index)] |= (codes == bases[name]) & (name not in term.free)
        return flags

    def unstandardise(self, values: Floats) -> Floats:
        """Coefficients, along the first axis, for the numeric columns as the user has them."""
        values = values.copy()
        for name, (mean, spread) in self.sample.scales.items():
            for index, term in enumerate(self.terms):
                if name in term.numeric:
                    lower = self.terms.index(term._replace(numeric=tuple(one for one in term.numeric if one != name)))
                    values[self.span(index)] /= spread
                    values[self.span(lower)] -= mean * values[self.span(index)]
        return values


def _named_base(labels: pl.Series, wanted: object, fitted: Flags) -> int:
    level = find_rows(labels.to_frame(), pl.DataFrame({labels.name: [wanted]}), [labels.name])[0]
    if level is None:
        hint = suggest(wanted, as_text(labels).to_list())
        raise InputError(f"base has {wanted!r:.40}, which is no level of {labels.name!r}. {hint}")
    if not fitted[level]:
        raise InputError(
            f"The base level {wanted!r:.40} of {labels.name!r} has no claims to compare with. Choose another."
        )
    return int(level)
