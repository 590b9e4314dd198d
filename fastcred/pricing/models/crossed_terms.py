"""The terms of a crossed model, and the groupings of cells that its equations need."""

from collections.abc import Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from fastcred.core.arguments import interaction_of
from fastcred.core.errors import InputError
from fastcred.ingest.keys.encoding import KeyLevel
from fastcred_kernels.arrays import Ints, dense_ranks, reduce_segments
from fastcred_kernels.pricing.crossed_model import Groupings

Term: TypeAlias = tuple[int, ...]  # the places of its factors
Interactions: TypeAlias = bool | Sequence[str | Sequence[str]]
MOST_TERMS = 63


def chosen_terms(factors: Sequence[str], interactions: Interactions) -> list[Term]:
    """The factors, and then their interactions by size."""
    places = range(len(factors))
    terms: set[Term] = {(place,) for place in places}
    if isinstance(interactions, bool):
        for size in range(2, len(factors) + 1 if interactions else 0):
            terms.update(combinations(places, size) if len(terms) <= MOST_TERMS else ())
    elif isinstance(interactions, str | list | tuple):
        terms.update(
            interaction_of(factors, one) for one in ([interactions] if isinstance(interactions, str) else interactions)
        )
    else:
        raise InputError(f"interactions takes True, False or a list such as ['a:b'], not {interactions!r:.60}.")
    if len(terms) > MOST_TERMS:
        raise InputError(f"The model has more than {MOST_TERMS} terms. List the interactions that you want.")
    return sorted(terms, key=lambda term: (len(term), term))


def lay_out(terms: Sequence[Term], levels: Sequence[KeyLevel], edges: Ints, equal: bool) -> Groupings:
    """Group the cells for each term and equation. `levels` run from the portfolios down to the cells."""
    cell = tuple(range(len(levels) - 1))
    upper = [term for term in terms if term != cell]
    groupings: dict[Term, int] = {term: index for index, term in enumerate([*upper, ()])}

    def plan(equations: Sequence[Term], unknown: Sequence[Term]) -> Ints:
        unions = [[own, *(tuple(sorted({*own, *term})) for term in unknown)] for own in equations]
        places = [[-1 if one == cell else groupings.setdefault(one, len(groupings)) for one in row] for row in unions]
        return np.array(places, np.int64)

    bare = plan([(), *upper], upper)
    full = plan(upper, upper) if len(upper) == len(terms) == len(cell) else plan([(), *upper], [*upper, cell])

    labels: list[Ints] = []
    rows = np.arange(edges[-1])
    for level in levels[:0:-1]:
        labels.insert(0, level.label[rows].astype(np.int64))
        rows = level.parent[rows]
    groups: dict[Term, Ints] = {(): dense_ranks(rows.astype(np.int64))}

    def group(term: Term) -> Ints:
        """Each cell's group in a term, numbered in the order of the portfolio and then the labels."""
        if term not in groups:
            own = labels[term[-1]]
            groups[term] = dense_ranks(group(term[:-1]) * (own.max(initial=0) + 1) + own)
        return groups[term]

    table = np.array([group(term) for term in groupings], np.int32)
    ends = np.maximum.accumulate(reduce_segments(np.maximum, table.T, edges, -1)).T + 1
    return Groupings(table, np.pad(ends, ((0, 0), (1, 0))).astype(np.int64, "C"), full, bare, cell in terms, equal)
