"""Counting the rows that a tariff has no level for, and wording the warning that names them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastcred.core.errors import ExampleWarning, warn
from fastcred.core.labels import as_text
from fastcred.ingest.keys.spelling import loose_text, with_decimal_point
from fastcred_kernels.arrays import Flags

from .terms import LABELLED, RatingTerm, level_names

LIKE_BASE, LIKE_NEIGHBOUR = "the base level's relativity", "their neighbour's relativity"
LIKE_AVERAGE, NO_RATE = "the relativity 1", "no rate"
MOST_COUNTED = 1000  # levels of one term in one batch; a column of new policies has millions
MOST_SHOWN = 5


@dataclass
class _Group:
    """The rows that lack a level of the same columns, and get the same in its place."""

    rows: int = 0
    levels: Counter[tuple[object, ...]] = field(default_factory=Counter)
    terms: dict[RatingTerm, None] = field(default_factory=dict)


class UnseenRows:
    """A tally over any number of batches. Of the `rows` that were rated, `priced_as_new` got a substitute."""

    def __init__(self) -> None:
        self.rows = 0
        self.priced_as_new = 0
        self._groups: dict[tuple[tuple[str, ...], str], _Group] = {}
        self._used: dict[RatingTerm, Flags] = {}

    def add(self, values: pl.DataFrame, outcome: str, term: RatingTerm | None = None) -> None:
        """Count rows whose `values` are no level of the term, or without a term no portfolio."""
        if not values.height:
            return
        group = self._groups.setdefault((tuple(values.columns), outcome), _Group())
        group.rows += values.height
        if term is not None:
            group.terms[term] = None
        labels = pl.DataFrame({f"key_{place}": column for place, column in enumerate(values)}).fill_nan(None)
        counts = labels.group_by(labels.columns, maintain_order=True).len()
        for *level, count in counts.sort("len", descending=True, maintain_order=True).head(MOST_COUNTED).rows():
            group.levels[tuple(level)] += count

    def note_used(self, term: RatingTerm, table_rows: pl.Series) -> None:
        """Note which rows of a term's table the data have. One that they lack may be mistyped."""
        if term not in self._used:
            self._used[term] = np.zeros(term.table.height, np.bool_)
        self._used[term][table_rows.drop_nulls().to_numpy()] = True

    def columns_priced_as_new(self) -> list[str]:
        names = [name for (columns, outcome) in self._groups if outcome != NO_RATE for name in columns]
        return list(dict.fromkeys(names))

    def warn(self, without_rate: str = "", lead: str = "") -> None:
        """Give one warning for all. `without_rate` is the caller's sentence on the rows that got no rate."""
        sentences = [without_rate] if without_rate else []
        if self.priced_as_new:
            sentences.append(f"{self.priced_as_new:,} of {self.rows:,} rows are priced as new.")
        for (columns, outcome), group in self._groups.items():
            sentences += self._described(columns, outcome, group)
        if self._groups:
            sentences.append("If a level is mistyped, mend it in the rows or in the rating table.")
        if sentences:
            warn(ExampleWarning(" ".join([lead, *sentences]).lstrip()).of(f"unseen levels of {list(self._groups)}"))

    def _described(self, columns: tuple[str, ...], outcome: str, group: _Group) -> Iterator[str]:
        commonest = [f"{_shown(level)} ({count:,})" for level, count in group.levels.most_common(MOST_SHOWN)]
        if len(group.levels) > MOST_SHOWN:
            commonest.append("and others")
        rows = "1 row" if group.rows == 1 else f"{group.rows:,} rows"
        yield f"The tariff lacks the {_shown(columns)} of {rows}: {', '.join(commonest)}. Such rows get {outcome}."
        terms = [term for term in group.terms if all(role.kind in LABELLED for role in term.keys)]
        if not terms:
            return
        if len(columns) == 1:
            yield from _near_miss(terms[0].levels(0), [level[0] for level in group.levels])
        unused = pl.concat([self._unused_levels(term) for term in terms]).unique(maintain_order=True)
        used = sum(int(self._used[term].sum()) for term in terms)
        if 0 < len(unused) <= min(used, MOST_SHOWN):  # a long list means few rows, and points to no slip
            yield f"No row has the tariff's {', '.join(f'{level!r:.40}' for level in unused)}."

    def _unused_levels(self, term: RatingTerm) -> pl.Series:
        names = level_names([term.levels(place) for place in range(len(term.keys))])
        return names.filter(~self._used[term])


def _near_miss(known: pl.Series, unseen: list[object]) -> Iterator[str]:
    """A sentence on the first unseen level that is a known one written in another way, if there is any."""
    labels = pl.Series([str(level) for level in unseen if level is not None], dtype=pl.String)
    known_text = as_text(known)
    comparisons = [
        ("case, spaces or zeros", labels, known_text),
        ("the marks for decimals or thousands", with_decimal_point(labels), known_text),
        ("the marks for decimals or thousands", labels, with_decimal_point(known_text)),
    ]
    for difference, plain_labels, plain_known in comparisons:
        loose_labels = loose_text(plain_labels)
        loose_known = loose_text(plain_known)
        is_near = loose_labels.is_in(loose_known.implode())
        if is_near.any():
            row = is_near.arg_true()[0]
            twin = known.filter(loose_known == loose_labels[row])[0]
            yield f"Some differ from its levels only in {difference}: {labels[row]!r:.40} against {twin!r:.40}."
            return


def _shown(level: tuple[object, ...]) -> str:
    parts = []
    for value in level:
        if value is None:
            parts.append("missing")
        elif isinstance(value, str):
            parts.append(f"{value!r:.40}")
        else:
            parts.append(str(value).removesuffix(".0")[:40])
    return " / ".join(parts)
