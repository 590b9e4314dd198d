"""The columns of a model: one for every level of every term, base levels too. No matrix of them is ever built."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from fastcred.core.errors import InputError, suggest
from fastcred.core.labels import as_text
from fastcred.ingest.keys.lookup import find_rows
from fastcred.tariff.rows.reader import BLOCK_ROWS, Block
from fastcred.tariff.rows.sample import Sample
from fastcred.tariff.rows.spill import LazyArray, SpillStore
from fastcred.tariff.spec import Term, check_size
from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Flags, Floats, Ints, edges_of, read_only, zeros
from fastcred_kernels.splines import ORDER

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

    def places(self, levels: Ints) -> Ints:
        """The combination of each column of levels."""
        if len(self._factors) < 2:
            return np.asarray(levels.sum(0))
        return np.asarray(np.searchsorted(self._cells, np.ravel_multi_index(tuple(levels), self._sizes)))

    def coded(self, block: Block) -> tuple[np.ndarray, Ints]:
        """A code for each row, and the combination of each code."""
        if len(self._factors) == 1:
            return self._sample.coded(block, self._factors[0])
        codes = np.searchsorted(self._cells[:-1], self._cell(block))
        return codes.astype(np.uint16), np.arange(len(self._cells))


def _bundles(terms: Sequence[Term], sizes: Sequence[int]) -> list[list[int]]:
    """Small terms without values, gathered from the largest down into the first bundle with room."""
    bundles: list[list[int]] = []
    for index in sorted((i for i, term in enumerate(terms) if term.columns == term.factors), key=lambda i: -sizes[i]):
        fitting = (one for one in bundles if sizes[index] == 1 or math.prod(sizes[i] for i in [*one, index]) <= BUNDLE)
        if (bundle := next(fitting, None)) is None:
            bundles.append(bundle := [])
        bundle.append(index)
    return bundles + [[index] for index, term in enumerate(terms) if term.numeric]


class Design:
    """Term t has the columns edges[t]..edges[t + 1], and `levels[t]` has a row of codes for each of its factors.

    A pass costs the square of the number of terms, so the kernels see a bundle of small terms as one, with a column
    per combination. `parts` has a row for each of the kernels' columns, and a 1 at each column that it stands for.
    They see a spline as four terms with values, each with a column per piece.
    """

    def __init__(self, sample: Sample, terms: Sequence[Term], offset: Offset | None = None) -> None:
        """`offset` takes the place of the model's own."""
        self.sample, self.terms, self.spill = sample, list(terms), SpillStore()
        name = sample.spec.offset
        self.offset = offset or (None if name is None else lambda block: block.numbers[name]())
        self._combinations = [Combinations(sample, term.factors) for term in terms]
        self.levels = [one.levels for one in self._combinations]
        self._splines = {at: sample.splines[one] for at, term in enumerate(terms) for one in term.spline}
        sizes = [self._splines[at].size if at in self._splines else own.shape[1] for at, own in enumerate(self.levels)]
        check_size({term.name: size for term, size in zip(terms, sizes, strict=True)})
        self.edges, self.size, self._bundles = edges_of(np.array(sizes)), sum(sizes), _bundles(terms, sizes)
        pairs, firsts = [], [0]
        for bundle in self._bundles:
            combinations = np.indices([sizes[index] for index in bundle]).reshape(len(bundle), -1)
            places = firsts[-1] + np.arange(combinations.shape[1])
            pairs += [(places, self.edges[index] + own) for index, own in zip(bundle, combinations, strict=True)]
            firsts.append(firsts[-1] + len(places))
        for index, spline in self._splines.items():
            for place in range(ORDER):
                pieces = np.arange(len(spline.knots) - 1)
                pairs.append((firsts[-1] + pieces, self.edges[index] + place + pieces))
                firsts.append(firsts[-1] + len(pieces))
        entries, self.firsts = np.hstack([np.array(pair) for pair in pairs]), firsts
        self.parts = sparse.csr_array((np.ones(entries.shape[1]), entries), (firsts[-1], self.size))

        numeric = [terms[bundle[0]].numeric for bundle in self._bundles]
        self._products = [names for names in dict.fromkeys(numeric) if names]
        self._values = len(self._products) + ORDER * len(self._splines)
        which = [self._products.index(names) if names else -1 for names in numeric]
        self._which = np.array([*which, *range(len(self._products), self._values)])
        self._single = np.diff(firsts) == 1
        self.chunks: list[DesignChunk] = list(sample.each(self._chunk))

    def _chunk(self, block: Block) -> DesignChunk:
        size = len(block.weight())
        pieces = np.empty((len(self._splines), size), np.uint16)

        def fill_columns(out: np.ndarray) -> None:
            for at in range(len(self._bundles), len(out)):
                out[at] = pieces[(at - len(self._bundles)) // ORDER] + self.firsts[at]
            for bundle, first, columns in zip(self._bundles, self.firsts, out, strict=False):
                columns[:], stride = first, 1
                for index in (index for index in bundle[::-1] if self.terms[index].factors):
                    codes, places = self._combinations[index].coded(block)
                    kernels.add_codes(read_only(codes), (stride * places).astype(np.uint16), columns)
                    stride *= self.levels[index].shape[1]

        def fill_values(out: Floats) -> None:
            for names, values in zip(self._products, out, strict=False):
                values[:] = reduce(np.multiply, (self.sample.standardised(block, name) for name in names))
            for at, (index, spline) in enumerate(self._splines.items()):
                own = out[len(self._products) + ORDER * at :][:ORDER]
                spline.fill(block.numbers[self.terms[index].name](), pieces[at], own)

        values = self.spill.put((self._values, size), float, fill_values)
        return DesignChunk(
            block, self.spill.put((len(self._which), size), np.uint16, fill_columns), values, block.weight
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
        self.sample.after_pass(1)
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
        for index, spline in self._splines.items():
            flags[self.edges[index] + spline.at_base.argmax()] = True
        return flags

    def flags(self, names: Collection[str]) -> Flags:
        """Which columns belong to the terms of these names."""
        return np.repeat([term.name in names for term in self.terms], np.diff(self.edges))

    def against_base(self, values: Floats, bases: Mapping[str, int]) -> Floats:
        """Coefficients, along the first axis, that give the same rates and are 0 at these bases and the splines'."""
        values = values.copy()
        for name, base in bases.items():
            for index, term in ((index, term) for index, term in enumerate(self.terms) if name in term.factors):
                lower = self.terms.index(term._replace(factors=tuple(one for one in term.factors if one != name)))
                codes, place, own = self.levels[index], term.factors.index(name), values[self.span(index)]
                cells = self._combinations[lower].places(np.delete(codes, place, 0))
                moved = np.zeros_like(values[self.span(lower)])
                moved[cells[codes[place] == base]] = own[codes[place] == base]
                own -= moved[cells]
                values[self.span(lower)] += moved
        for index, spline in self._splines.items():  # the basis functions add up to 1
            moved = spline.at_base @ values[self.span(index)]
            values[self.span(index)] -= moved
            values[0] += moved
        return values

    def unstandardise(self, values: Floats) -> Floats:
        """Coefficients, along the first axis, for the numeric columns as the user has them."""
        return self._rescaled(values, self.sample.scales)

    def standardise(self, values: Floats) -> Floats:
        """The reverse of `unstandardise`."""
        scales = self.sample.scales.items()
        return self._rescaled(values, {name: (-mean / spread, 1 / spread) for name, (mean, spread) in scales})

    def _rescaled(self, values: Floats, scales: Mapping[str, tuple[float, float]]) -> Floats:
        values = values.copy()
        for name, (mean, spread) in scales.items():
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
