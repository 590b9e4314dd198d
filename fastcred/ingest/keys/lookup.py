"""Matching the keys of one table to those of another, whose columns may have other types."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from fastcred.core.errors import ExampleWarning, InputError, quote_all, warn
from fastcred.core.labels import as_text, is_text
from fastcred_kernels.arrays import Floats

from .coders import MANY_KEYS, IntCoder
from .spelling import MOST_TYPED, canonical_text, composed, is_non_ascii, loose_text, with_decimal_point

MANY_ROWS = 20


def _comparable(name: str, ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    if ours.dtype == theirs.dtype or theirs.null_count() == len(theirs):
        return ours, theirs.cast(ours.dtype, strict=False)
    for text, other in ((ours, theirs), (theirs, ours)):
        if is_text(text.dtype) and other.dtype.is_numeric():
            # '007' is not 7. But where one side has lost its zeros, a known risk would be priced as a new one.
            loose = loose_text(text)
            clash = text.filter((loose != canonical_text(text, other.dtype)) & loose.is_in(loose_text(other).implode()))
            if len(clash):
                raise InputError(
                    f"The key {name!r} is text such as {clash[0]!r} on one side and numbers on the other. "
                    "Keys are compared as typed, so give both sides the same type."
                )
    if ours.dtype.is_temporal() and theirs.dtype.is_temporal():
        return ours.cast(pl.Datetime("us")), theirs.cast(pl.Datetime("us"))
    typed = theirs.dtype if is_text(ours.dtype) else ours.dtype
    return canonical_text(ours, typed), canonical_text(theirs, typed)


def find_rows(table: pl.DataFrame, wanted: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """For each row of `wanted`, the row of `table` with its keys, or null. Those of `table` must be unique."""
    if not keys:
        return pl.zeros(max(wanted.height, 1), pl.UInt32, eager=True)
    pairs = {f"key{index}": _comparable(name, table[name], wanted[name]) for index, name in enumerate(keys)}
    ours, theirs = (pl.DataFrame({name: pair[side] for name, pair in pairs.items()}) for side in (0, 1))
    if ours.dtypes == [pl.Int64] and ours.height > MANY_KEYS and not ours[:, 0].has_nulls():
        return _find_integers(ours[:, 0], theirs[:, 0])
    rows = theirs.join(ours.with_row_index("row"), on=list(pairs), how="left", maintain_order="left")["row"]
    if len(rows) > wanted.height:
        raise InputError(
            f"Keys of {quote_all(keys)} that differ as text, such as '1' and '1.0', are one number on the other side. "
            "Give both sides the same type."
        )
    return _with_accents_alike(ours, theirs, rows) if rows.null_count() else rows


def _find_integers(ours: pl.Series, theirs: pl.Series) -> pl.Series:
    """Codes go in order of first appearance, so those of distinct keys are their rows. This is quicker than a join."""
    coder = IntCoder()
    coder.encode(ours)
    codes = coder.encode(theirs).view(np.uint32)
    return pl.Series("row", codes).set(pl.Series(codes >= len(ours)), None)


def _with_accents_alike(ours: pl.DataFrame, theirs: pl.DataFrame, rows: pl.Series) -> pl.Series:
    """Fills in the `rows` whose keys differ from ours only in the coding of accents."""
    texts = [one.name for one in theirs if one.dtype == pl.String and is_non_ascii(one.filter(rows.is_null())).any()]
    if not texts:
        return rows
    ours, theirs = (one.with_columns(composed(one[name]) for name in texts) for one in (ours, theirs))
    known = ours.with_row_index("row").unique(ours.columns, keep="first")
    return rows.fill_null(theirs.join(known, on=ours.columns, how="left", maintain_order="left")["row"])


def first_rows(labels: pl.DataFrame) -> pl.Series:
    """Where each combination of the columns first stands. Without columns there is one."""
    return labels.to_struct("keys").is_first_distinct().arg_true() if labels.width else pl.Series([0], dtype=pl.UInt32)


def union_of_keys(ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series, pl.Series]:
    """The keys of both tables, sorted, and the row of each in either table or null."""
    new = theirs.filter(find_rows(ours, theirs, ours.columns).is_null())
    own = []
    for values, known in zip(new, ours, strict=True):
        cast = values.cast(known.dtype, strict=False)
        lossless = canonical_text(cast, known.dtype).eq_missing(canonical_text(values, known.dtype)).all()
        own.append(pl.concat([known, cast] if lossless else [as_text(known), as_text(values)]))
    both = pl.DataFrame(own).sort(pl.all())
    return both, find_rows(ours, both, ours.columns), find_rows(theirs, both, ours.columns)


def map_distinct(labels: pl.Series, read: Callable[[object], float]) -> np.ndarray:
    """Read each distinct label once."""
    distinct = labels.unique(maintain_order=True)
    rows = distinct.to_frame("label").with_row_index("row")
    places = labels.to_frame("label").join(rows, "label", "left", nulls_equal=True, maintain_order="left")["row"]
    return np.asarray(np.array([read(label) for label in distinct])[places.to_numpy()])


def as_numbers(values: pl.Series) -> Floats:
    """A column as floats, with NaN for all but finite numbers."""
    own = values.cast(pl.String).str.strip_chars() if is_text(values.dtype) else values
    checked_numbers = own.cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isinf(checked_numbers), np.nan, checked_numbers)


def is_remark(values: pl.Series) -> bool:
    """Whether a column beside those of a small table holds words or nothing, and no number or list."""
    if not (is_text(values.dtype) or values.dtype == pl.Null):
        return False
    return bool(np.isnan(as_numbers(values)).all() and not values.cast(pl.String).str.starts_with("[").any())


def checked_numbers(table: pl.DataFrame, name: str, argument: str) -> Floats:
    """A column as floats, with NaN where a value is missing. Anything else that is no number is an error."""
    given = table[name]
    text = given.dtype == pl.String
    values = (given.str.strip_chars() if text else given).cast(pl.Float64, strict=False)
    wrong = (values.is_null() & given.is_not_null()) | values.is_infinite().fill_null(False)
    if wrong.any() or not (text or given.dtype.is_numeric() or given.dtype == pl.Null):
        row = int(wrong.arg_max() or 0)
        raise InputError(f"Row {row + 1:,} of {argument} has {given[row]!r:.40} in column {name!r}. Make it a number.")
    return np.array(values, np.float64)


def check_unseen(table: pl.DataFrame, unseen: pl.DataFrame, rows: int) -> bool:
    """Warn if the `unseen` keys look like known ones written differently. Returns whether it warned."""
    if not (unseen.height and unseen.width):
        return False
    texts = [name for name in unseen.columns if is_text(table[name].dtype) and is_text(unseen[name].dtype)]
    if _warn_of_near_misses(table, unseen, texts, loose_text, "case, spaces or zeros"):
        return True
    marked = [name for name in unseen.columns if any(_has_marks(one[name]) for one in (table, unseen))]
    if _warn_of_near_misses(table, unseen, marked, _by_decimal_comma, "the marks for decimals or thousands"):
        return True
    if none_known := unseen.height == rows >= MANY_ROWS:
        text = (
            f"None of the {rows:,} rows has known keys, so all are priced as new. They look like "
            f"{_shown(unseen.row(0))}, and the fit's like {_shown(table[unseen.columns].row(0))}."
        )
        warn(ExampleWarning(text).of("unseen"))
    return none_known


def _has_marks(labels: pl.Series) -> bool:
    """Whether some of the first labels may be numbers with a decimal comma, or a point between thousands."""
    return is_text(labels.dtype) and not with_decimal_point(text := as_text(labels[:MOST_TYPED])).equals(text)


def _by_decimal_comma(labels: pl.Series) -> pl.Series:
    return loose_text(with_decimal_point(as_text(labels)) if is_text(labels.dtype) else labels)


def _warn_of_near_misses(
    table: pl.DataFrame, unseen: pl.DataFrame, names: Sequence[str], plain: Callable[[pl.Series], pl.Series], what: str
) -> bool:
    """Warn if unseen keys match known ones once some columns are made `plain`. Returns whether it warned."""
    if not names:
        return False
    ours, theirs = (
        pl.DataFrame([plain(one[name]) if name in names else one[name] for name in unseen.columns])
        for one in (table, unseen)
    )
    distinct = ours.to_struct("keys").is_first_distinct()
    near = find_rows(ours.filter(distinct), theirs, unseen.columns)
    if near.count():
        row = near.is_not_null().arg_true()[0]
        known = table.filter(distinct)[unseen.columns].row(near[row])
        text = (
            f"{near.count():,} rows are priced as new, but differ from known keys only in {what}: "
            f"{_shown(unseen.row(row))} against {_shown(known)}. If they are those, write them so."
        )
        warn(ExampleWarning(text).of("unseen"))
    return near.count() > 0


def _shown(keys: tuple[object, ...]) -> str:
    return " / ".join(f"{key!r:.40}" for key in keys)
