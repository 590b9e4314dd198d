"""The columns of a model: one for every level of every term, base levels too. No matrix of them is ever built."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np
import polars as pl

from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Flags, Floats, Ints, edges_of, zeros

from ..errors import InputError, suggest
from ..ingest.lookup import find_rows
from ..pricing.terms import dense_ranks
from ..threads import in_blocks
from .sample import Sample
from .spec import Term, check_size

T = TypeVar("T")
MOST_LANES, LANE_ROWS, LANE_BYTES = 16, 1 << 16, 1 << 28


def combine(sample: Sample, factors: Sequence[str]) -> tuple[np.ndarray, Ints]:
    """Each row's combination of the factors, and each combination's levels. Rows without weight make none."""
    if len(factors) < 2:
        sizes = [len(sample.labels[name]) for name in factors]
        return sample.codes[factors[0]] if factors else np.zeros(1, np.uint16), np.indices(sizes).reshape(
            -1, *sizes or [1]
        )
    used = sample.weight > 0
    own = [sample.codes[name][used].astype(np.int64) for name in factors]
    cells = reduce(lambda left, right: dense_ranks(left * (right.max() + 1) + right), own)
    levels, codes = np.empty((len(factors), cells.max() + 1), np.int64), np.zeros(len(used), np.int64)
    levels[:, cells], codes[used] = own, cells
    return codes, levels


class Design:
    """Term t has the columns edges[t]..edges[t + 1], and `levels[t]` has a row of codes for each of its factors."""

    def __init__(self, sample: Sample, terms: Sequence[Term]) -> None:
        self.sample, self.terms = sample, list(terms)
        columns = zeros((len(terms), len(sample.ratio)), np.uint16)
        self.levels: list[Ints] = []
        for term, out in zip(terms, columns, strict=True):
            codes, levels = combine(sample, term.factors)
            self.levels.append(levels)
            sizes = {one.name: own.shape[1] for one, own in zip(terms, self.levels, strict=False)}
            check_size(sizes)
            np.add(codes, np.uint16(sum(sizes.values()) - levels.shape[1]), out=out, casting="unsafe")
        self.edges = edges_of(np.array([levels.shape[1] for levels in self.levels]))
        self.size = int(self.edges[-1])
        products = list(dict.fromkeys(term.numeric for term in terms if term.numeric))
        values = zeros((len(products), len(sample.ratio)), np.float64)
        for names, out in zip(products, values, strict=True):
            out[:] = reduce(np.multiply, (sample.numbers[name] for name in names))
        which = np.array([products.index(term.numeric) if term.numeric else -1 for term in terms])
        self.rows = kernels.Rows(columns, which, values, sample.ratio, sample.weight, sample.offset)
        self.indicator: Flags = (which < 0).repeat(np.diff(self.edges))

    def span(self, term: int) -> slice:
        return slice(*self.edges[term : term + 2])

    def in_lanes(self, work: Callable[[int, int], T]) -> list[T]:
        """work(start, stop) for ranges of rows that depend on the data alone, in their order."""
        rows, results = len(self.rows.ratio), dict[int, T]()
        lanes = max(min(MOST_LANES, rows // LANE_ROWS, LANE_BYTES // (8 * self.size**2)), 1)
        in_blocks(lambda a, b: results.update({a: work(a, b)}), rows, -(-rows // lanes), self.sample.options)
        return [results[start] for start in sorted(results)]

    def totals(self, rows: kernels.Rows) -> Floats:
        def work(start: int, stop: int) -> Floats:
            kernels.totals(rows, start, stop, out := np.zeros((self.size, 3)))
            return out

        return np.asarray(np.sum(self.in_lanes(work), 0).T)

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
                    bases[name] = int((own > 0 if choice == "first" else own).argmax())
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
        hint = suggest(wanted, labels.cast(pl.String).to_list())
        raise InputError(f"base has {wanted!r:.40}, which is no level of {labels.name!r}. {hint}")
    if not fitted[level]:
        raise InputError(
            f"The base level {wanted!r:.40} of {labels.name!r} has no claims to compare with. Choose another."
        )
    return int(level)
