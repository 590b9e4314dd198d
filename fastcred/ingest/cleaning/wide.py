"""Tables with periods across the columns become a row per cell.

One kind has numbered columns for each amount, as actuar's ratio.1 .. ratio.n. The other is a triangle, whose header
holds the bare ages or valuations.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, quote_all
from fastcred.ingest.parts import ROW, Input, Part, WantedColumns

from .dates import interpretations
from .header import UNNAMED, Row, check_present, fold_name, suffix_after, unnamed
from .numbers import MISSING, is_dash, is_missing


@dataclass(frozen=True)
class WideLayout:
    """`fixed` gives new names to the columns that hold for a whole row. `spread` has each amount's columns.

    The `strays` have no name, and should hold nothing. In a triangle, no two rows should agree in all of `unique`.
    """

    fixed: dict[str, str]
    spread: dict[str, list[str]]
    periods: list[str]
    across: str | None
    strays: Sequence[str] = ()
    unique: Sequence[str] = ()

    @property
    def cells(self) -> list[str]:
        return [name for names in self.spread.values() for name in names]

    def unpivoted(self, part: Part) -> Part:
        def chunks() -> Iterator[pl.DataFrame]:
            offset = 0
            for frame in part.chunks():
                self._check(frame, part)
                yield self._long(frame, offset)
                offset += frame.height

        schema = self._long(pl.DataFrame(schema=part.schema), 0).schema
        sources = {new: old for old, new in self.fixed.items()} | {new: old[0] for new, old in self.spread.items()}
        untyped = {new for new, old in sources.items() if old in part.untyped}
        part.input.found["wide"] = True
        return replace(
            part,
            schema=schema,
            rows=chunks,
            expected_rows=lambda: part.expected_rows() * len(self.periods),
            untyped=frozenset(untyped | {self.across} if self.across else untyped),
        )

    def _check(self, frame: pl.DataFrame, part: Part) -> None:
        if any(frame[name].dtype == pl.String and is_dash(frame[name]).any() for name in self.cells):
            part.input.found["dashes"] = True
        for name in self.strays:
            if not is_missing(frame[name].cast(pl.String)).all():
                part.input.warn(
                    f"In {part.name}, {name!r} holds values but has no age, and is left out of the triangle. "
                    "Give it its age, or a name."
                )
        labels = pl.DataFrame([frame[name] for name in self.unique]).drop_nulls()
        if labels.height and (twice := labels.is_duplicated()).any():
            part.input.warn(
                f"{part.name} has more than one row for {quote_all(labels.filter(twice).row(0))}, and they are added. "
                "If they belong to different triangles, tell them apart with by, or keep one triangle to a table."
            )

    def _long(self, frame: pl.DataFrame, offset: int) -> pl.DataFrame:
        """Unpivot the rows in order. A cell that is blank in every amount makes no row."""
        row, period = np.divmod(np.arange(frame.height * len(self.periods)), len(self.periods))
        columns = [frame[old].gather(row).alias(new) for old, new in self.fixed.items()]
        blank = pl.Series(np.ones(len(row), np.bool_))
        for name, own in self.spread.items():
            dtype = (
                pl.Float64 if all(frame[one].dtype.is_numeric() or frame[one].dtype == pl.Null for one in own) else None
            )
            cells = pl.concat([frame[one].cast(dtype or pl.String) for one in own]).gather(period * frame.height + row)
            blank &= cells.fill_nan(None).is_null() if dtype else is_missing(cells)
            columns.append(cells.alias(name))
        if self.across:
            columns.append(pl.Series(self.across, self.periods).gather(period))
        return pl.DataFrame([*columns, pl.Series(ROW, row + offset + 1)]).filter(~blank)


def _by_pattern(names: Row) -> list[dict[str, str]]:
    """The names that hold a period, each with it, in groups that are written alike. The largest is first."""
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name in names:
        if interpretations(name):
            groups.setdefault(("", ""), {})[name] = name
        elif match := re.fullmatch(r"\d{1,3} ?- ?(\d{1,3})", name):
            groups.setdefault(("from", "to"), {})[name] = match[1]
        elif (match := re.fullmatch(r"(\D*)(\d{1,4})(\D*)", fold_name(name))) and not name.startswith(UNNAMED):
            groups.setdefault((match[1], match[3].removesuffix("s")), {})[name] = match[2]
    return sorted(groups.values(), key=len, reverse=True)


def _value(period: str) -> int:
    return next(iter(interpretations(period).values())).value


def heads_triangle(row: Row) -> bool:
    """Whether a header is that of a triangle: ages in order, after the column of the origins."""
    periods = next(iter(_by_pattern(row)), {})
    values = list(map(_value, periods.values()))
    steps = np.sign(np.diff(values))
    return len(values) > 1 and row[0] not in periods and bool(abs(steps.sum()) == len(steps))


def _numbered(names: Sequence[str], wanted: WantedColumns, input: Input) -> WideLayout | None:
    spread = {}
    for stem in wanted.numbers:
        own = {period: name for name in names if (period := suffix_after(stem, name)) and interpretations(period)}
        if stem not in names and len(own) > 1:
            spread[stem] = own
    # One exposure beside loss1 and loss2 may mean two perils, and must not count twice unasked.
    if not spread or not (input.source.wide or wanted.down or len(spread) == len(set(wanted.numbers))):
        return None
    if odd := [
        name for stem, own in spread.items() for name in names if suffix_after(stem, name) and name not in own.values()
    ]:
        input.warn(
            f"The columns {quote_all(odd)} of {input.name} name no period, and are left out. Rename them if they count."
        )
    first = dict(sorted(next(iter(spread.values())).items(), key=lambda pair: _value(pair[0])))
    for stem, own in spread.items():
        if odd := sorted(own.keys() ^ first.keys()):
            raise InputError(
                f"In {input.name}, only one of {next(iter(spread))!r} and {stem!r} has a column for the period "
                f"{odd[0]!r}. Give both the same periods."
            )
    fixed = {name: name for name in wanted.names if name in names}
    return WideLayout(
        fixed, {stem: [own[one] for one in first] for stem, own in spread.items()}, list(first), wanted.across
    )


def _triangle(names: Sequence[str], wanted: WantedColumns, input: Input) -> WideLayout | None:
    assert wanted.down is not None
    others = [name for name in names if name not in wanted.names]
    periods, *rest = _by_pattern(others) or [{}]
    named = [name for name in others if not name.startswith(UNNAMED)]
    if (
        wanted.numbers[0] in names
        or not periods
        or not (input.source.wide or len(periods) > max(len(named) / 2, 1) or sum(map(str.isdecimal, periods)) > 2)
    ):
        return None
    for name in (name for name in periods if any(re.fullmatch(re.escape(name) + r" \(\d+\)", one) for one in others)):
        raise InputError(f"There are two columns named {name!r} in {input.name}. Mend the ages, or keep one triangle.")
    if rest and len(rest[0]) > 1:
        raise InputError(
            f"{input.name} has two runs of ages, from {next(iter(periods))!r} and from {next(iter(rest[0]))!r}. "
            "Set value to the word that one run starts with, or keep one triangle to a table."
        )
    if rest:
        input.warn(
            f"The columns {quote_all(name for group in rest for name in group)} of {input.name} are not written like "
            f"{next(iter(periods))!r}, and are left out of the triangle. If they are ages, write them alike."
        )
    fixed = {name: name for name in wanted.names if name in names}
    before = names.index(next(iter(periods))) - 1
    if wanted.down not in names and before >= 0 and names[before] == unnamed(before):
        fixed[names[before]] = wanted.down
    nameless = [name for name in others if name not in named or name.lower() in MISSING]
    strays = [name for name in nameless if name not in fixed and names.index(name) >= before]
    return WideLayout(fixed, {wanted.numbers[0]: list(periods)}, list(periods.values()), wanted.across, strays)


def layout(names: Sequence[str], wanted: WantedColumns, input: Input) -> WideLayout | None:
    """How a wide table is laid out, or None for a table with a row per observation."""
    wide, found = input.source.wide, None
    if wide is not False and wanted.rest == "skip" and wanted.across not in names:
        found = _numbered(names, wanted, input) or (_triangle(names, wanted, input) if wanted.down else None)
    if found:
        found = replace(found, unique=[name for name in found.fixed if wanted.down and name not in wanted.numbers])
        made = {*wanted.optional, *found.fixed.values(), *found.spread, str(wanted.across)}
        check_present(
            [name for name in names if name not in found.cells] or names, replace(wanted, optional=made), input.name
        )
    elif wide and wanted.rest == "skip":
        raise InputError(
            f"{input.name} is said to be wide, but has no columns such as '12', '24' or "
            f"'{wanted.numbers[0]}.1', '{wanted.numbers[0]}.2' in place of a column of periods. "
            f"It has {quote_all(names)}."
        )
    return found
