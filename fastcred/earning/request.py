"""A call of `experience`, checked and ready to run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from fastcred.core.errors import FastcredError, InputError, warn
from fastcred.core.options import Options
from fastcred.core.row_counts import RowCounts
from fastcred.core.threads import meanwhile
from fastcred.ingest.keys.encoding import with_types
from fastcred.ingest.source import Data
from fastcred.results import assumptions

from . import cover as covers
from .calendar import EarningCalendar, as_date
from .claims import ClaimsReader
from .columns import ExperienceColumns
from .development import Development, Pattern
from .excess import warn_of_excess
from .instants import CoverByInstant
from .matching import check_unmatched, match_claims, warn_of_claims_in_the_future
from .part_days import give_claims_cells
from .policies import PolicyReader
from .result import Experience
from .tables import ExperienceTable
from .term_finder import TermFinder
from .zone import BookZone, choose_zone, warn_of_bookings_in_utc, warn_of_terms_in_utc

TOLERANCE = 1e-9  # of all the money read


@dataclass(frozen=True, kw_only=True)
class ExperienceRequest:
    claims: Data
    columns: ExperienceColumns
    calendar: EarningCalendar
    time_zone: str | None
    end_inclusive: bool | None
    cap: float | None
    develop: "Development | None"
    trend: float | None
    trend_to: int | None
    options: Options

    def open(self, data: Data) -> tuple[PolicyReader, ClaimsReader]:
        """Find the files and check their columns. No row is read yet."""
        with _naming("claims"):  # they are read beside the policies, whose progress is shown
            reader = ClaimsReader(self.claims, self.columns, self.calendar.limit, replace(self.options, progress=False))
        with _naming("policies"):
            return PolicyReader(data, self.columns, self.options), reader

    def run(self, data: Data) -> Experience:
        columns, calendar, options = self.columns, self.calendar, self.options
        pattern = None if self.develop is None else Pattern(self.develop, [*columns.risk, *columns.keep], calendar)
        policies, reader = self.open(data)
        zone = choose_zone(self.time_zone, policies.scan, reader.scan)
        with meanwhile(partial(reader.read, zone), options) as read_claims:
            terms, risks, groups = policies.read(zone)
            with _naming("policies"):
                accounts = [policies.account.close(money="premium")]
            covers.check_ends(policies, calendar)
            covers.sort_terms(terms, False, options)
            claims = read_claims()
        if zone.is_in_doubt:
            warn_of_terms_in_utc(policies.dates.values(), calendar)
            if columns.valuation is not None:
                warn_of_bookings_in_utc(reader.dates[columns.valuation], calendar)
        given = self.end_inclusive
        inclusive = covers.infer_end_inclusive(terms, columns, options) if given is None else given
        cover = covers.settle(terms, inclusive, calendar, columns.units is not None, options)
        overlaps = covers.overlaps(terms, cover, risks, inclusive, columns)

        by_instant = None
        if policies.timed is not None and reader.times is not None:
            by_instant = CoverByInstant(policies.timed, terms.edges, inclusive, columns.units is not None, options)
        finder = TermFinder(terms, cover, by_instant, zone, calendar, options)
        matched, unmatched = match_claims(reader, claims, finder, risks)
        with _naming("claims"):
            accounts.append(reader.account.close())
        check_unmatched(unmatched, matched, columns, options)
        warn_of_claims_in_the_future(unmatched, columns)

        if columns.keep:
            covers.sort_terms(terms, True, options)
        cells, (unearned, returned) = covers.earn(terms, calendar, options)
        del terms, cover, claims, finder
        if not len(cells.risk):
            raise InputError(
                "No term has a day of cover"
                + " up to as_of. Check that date." * (calendar.as_of is not None)
                + ". Check start and end." * (calendar.as_of is None)
            )
        if by_instant is not None:
            cells, matched = give_claims_cells(cells, matched, calendar)
        table = ExperienceTable(cells, risks, groups, calendar, options)
        table.add_claims(matched, self.cap)
        balance = {
            "claims_in": reader.total,
            "loss": table.total("loss"),
            "excess": table.total("excess"),
            "unmatched": float(unmatched[columns.amount].to_numpy().sum()),
            "written": policies.written - returned,
            "earned": table.total("earned_premium"),
            "unearned": unearned,
            "returned": returned,
        }
        _check_balance(balance, policies.account.tally().used_loss, reader.account.tally().used_loss)
        balance["development"] = table.develop(pattern) if pattern else 0.0
        balance["trend"] = (
            0.0 if self.trend is None or self.trend_to is None else table.trend(self.trend, self.trend_to)
        )
        table.warn_of_periods_without_claims()
        table.warn_of_negative_exposure()
        if self.cap is not None and not columns.claim_id and (matched.amounts < 0).any():
            warn("Some claims are negative, and each row is capped alone. If they are transactions, set claim_id.")
        warn_of_excess(table.total("loss"), table.total("excess"), self.cap, columns.in_table("excess"))

        ours, theirs = ({name: kind.arrow for name, kind in one.scan.key_types.items()} for one in (policies, reader))
        tables = {
            "experience": table.to_arrow(columns, ours),
            "periods": table.by_period().to_arrow(),
            "balance": pl.DataFrame(balance, dict.fromkeys(balance, pl.Float64)).to_arrow(),
            "unmatched": with_types(
                unmatched.to_arrow(), {name: theirs[name] for name in theirs if name != columns.claim_date}
            ),
            "overlaps": with_types(overlaps.to_arrow(), {name: ours[name] for name in columns.risk}),
            "rejected": pl.concat(pl.DataFrame(rejected) for _, rejected in accounts).to_arrow(),
        }
        rows = RowCounts(*map(sum, zip(*(counts for counts, _ in accounts), strict=True)))
        settings = self._settings(inclusive, pattern, zone) | {
            "policy_rows": accounts[0][0]._asdict(),
            "claim_rows": accounts[1][0]._asdict(),
        }
        if pattern:
            kept_tables, kept_settings = assumptions.kept([pattern.used_table()])
            tables |= kept_tables
            settings |= kept_settings
        return Experience(
            tables,
            rows,
            settings,
            policies.scan.inputs() + reader.scan.inputs(),
            policies.scan.skipped + reader.scan.skipped,
        )

    def _settings(self, inclusive: bool, pattern: Pattern | None, zone: BookZone) -> dict[str, Any]:
        inferred = []
        if self.end_inclusive is None:
            inferred.append("end_inclusive")
        if zone.name is not None and not zone.is_given:
            inferred.append("time_zone")
        dates = {"as_of": self.calendar.as_of, "trend_to": self.trend_to}
        return {
            **asdict(self.columns),
            **asdict(self.calendar),
            **{name: None if day is None else str(as_date(day)) for name, day in dates.items()},
            "end_inclusive": inclusive,
            "time_zone": zone.name,
            "inferred": inferred,
            "cap": self.cap,
            "develop": pattern and pattern.name,
            "trend": self.trend,
            "options": asdict(self.options),
        }


@contextmanager
def _naming(table: str) -> Iterator[None]:
    """Say which of the two tables an error is about, since a frame or a query has no name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"The {table}: {error}") from error.__cause__


def _check_balance(own: dict[str, float], premiums: float, claims: float) -> None:
    """The two sides of each equation are added up apart: one from the rows as read, and one from the result."""
    gaps = {
        "claims": (own["claims_in"] - own["loss"] - own["excess"] - own["unmatched"], claims),
        "premiums": (own["written"] - own["earned"] - own["unearned"], premiums),
    }
    for name, (gap, scale) in gaps.items():
        if not abs(gap) <= TOLERANCE * scale:
            raise FastcredError(f"The {name} do not balance, by {gap:,.6g}. Look for amounts of an absurd size.")
