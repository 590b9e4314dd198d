"""The columns of a model: one for every level of every term, base levels too. No matrix of them is ever built."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np
import polars as pl
from scipy import sparse

from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Flags, Floats, Ints, edges_of, zeros

from ..errors import InputError, suggest
from ..ingest.lookup import find_rows
from ..pricing.terms import dense_ranks
from ..threads import in_blocks
from .sample import Sample
from .spec import Term, check_size

T = TypeVar("T")
BUNDLE = 128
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

    def __init__(self, sample: Sample, terms: Sequence[Term]) -> None:
        self.sample, self.terms = sample, list(terms)
        self.levels: list[Ints] = []
        codes, sizes = [], []
        for term in terms:
            own, levels = combine(sample, term.factors)
            self.levels.append(levels)
            sizes.append(levels.shape[1])
            check_size({one.name: size for one, size in zip(terms, sizes, strict=False)})
            codes.append(own.astype(np.uint16, copy=False))
        self.edges, self.size, bundles = edges_of(np.array(sizes)), sum(sizes), _bundles(terms, sizes)
        columns, pairs, first = zeros((len(bundles), len(sample.ratio)), np.uint16), [], 0
        for bundle, out in zip(bundles, columns, strict=True):
            for index in bundle:
                out *= np.uint16(sizes[index])
                out += codes[index]
            out += np.uint16(first)
            combinations = np.indices([sizes[index] for index in bundle]).reshape(len(bundle), -1)
            places = first + np.arange(combinations.shape[1])
            pairs += [(places, self.edges[index] + own) for index, own in zip(bundle, combinations, strict=True)]
            first += len(places)
        entries = np.hstack([np.array(pair) for pair in pairs])
        self.parts = sparse.csr_array((np.ones(entries.shape[1]), entries), (first, self.size))

        numeric = [terms[bundle[0]].numeric for bundle in bundles]
        products = [names for names in dict.fromkeys(numeric) if names]
        values = zeros((len(products), len(sample.ratio)), np.float64)
        for names, out in zip(products, values, strict=True):
            out[:] = reduce(np.multiply, (sample.numbers[name] for name in names))
        which = np.array([products.index(names) if names else -1 for names in numeric])
        self.rows = kernels.Rows(columns, which, values, sample.ratio, sample.weight, sample.offset)

    def span(self, term: int) -> slice:
        return slice(*self.edges[term : term + 2])

    def in_lanes(self, work: Callable[[int, int], T]) -> list[T]:
        """work(start, stop) for ranges of rows that depend on the data alone, in their order."""
        rows, results = len(self.rows.ratio), dict[int, T]()
        lanes = max(min(MOST_LANES, rows // LANE_ROWS, LANE_BYTES // (8 * self.parts.shape[0] ** 2)), 1)
        in_blocks(lambda a, b: results.update({a: work(a, b)}), rows, -(-rows // lanes), self.sample.options)
        return [results[start] for start in sorted(results)]

    def totals(self, rows: kernels.Rows) -> Floats:
        def work(start: int, stop: int) -> Floats:
            kernels.totals(rows, start, stop, out := np.zeros((self.parts.shape[0], 3)))
            return out

        return np.asarray(self.parts.T @ np.sum(self.in_lanes(work), 0)).T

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
