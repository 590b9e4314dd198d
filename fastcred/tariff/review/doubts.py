"""What is doubtful in a tariff or its validation, in the sentences that the console and the report both show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from fastcred.core.errors import quote_all
from fastcred.tariff.rating.terms import without_keys

MOST_MISS = 0.05  # of the actual loss from the expected, as a share of that
LEAST_GINI_GAP = 1e-4  # a smaller one does not show in four decimals
MOST_NAMED = 3


def _portfolio_names(table: pl.DataFrame, by: Sequence[str]) -> list[str]:
    """For each row, the words that say which portfolio it is of."""
    return [f" in {' / '.join(map(str, row[: len(by)])):.60}" if by else "" for row in table.rows()]


def _first_few(items: Sequence[str]) -> str:
    text = ", ".join(items[:MOST_NAMED])
    if len(items) > MOST_NAMED:
        text += f" and {len(items) - MOST_NAMED:,} more"
    return text


def tariff_doubts(summary: pl.DataFrame, findings: pl.DataFrame, by: Sequence[str], title: str = "tariff") -> list[str]:
    """A sentence for each status but "ok", and for each kind of finding."""
    portfolios_by_status: dict[str, list[str]] = {}
    for status, portfolio in zip(without_keys(summary, by)["status"], _portfolio_names(summary, by), strict=True):
        if status != "ok":
            portfolios_by_status.setdefault(status, []).append(portfolio.removeprefix(" in "))
    doubts = []
    for status, portfolios in portfolios_by_status.items():
        if by:
            doubts.append(
                f"{len(portfolios):,} of {summary.height:,} tariffs have the status \u201c{status:.200}\u201d: "
                f"{_first_few(portfolios)}."
            )
        else:
            doubts.append(f"The {title} has the status \u201c{status}\u201d.")
    if len(doubts) > 5:
        doubts[5:] = [f"The summary has {len(doubts) - 5:,} more statuses."]

    levels_by_finding: dict[str, list[str]] = {}
    rows = without_keys(findings, by).select("term", "level", "finding").rows()
    for (term, level, finding), portfolio in zip(rows, _portfolio_names(findings, by), strict=True):
        name = f"{term!r}" if level is None else f"{term!r} = {level!r:.40}"
        levels_by_finding.setdefault(finding, []).append(name + portfolio)
    for finding, levels in levels_by_finding.items():
        subject = f"1 level of the {title} needs" if len(levels) == 1 else f"{len(levels):,} levels of the {title} need"
        doubts.append(f"{subject} a look ({finding}): {_first_few(levels)}.")
    return doubts


def validation_doubts(summary: pl.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    """A sentence for each test that the tariff fails. Of several portfolios, the heaviest are named first."""
    by = settings["by"]
    figures = without_keys(summary, by).to_dicts()
    portfolios = sorted(zip(figures, _portfolio_names(summary, by), strict=True), key=lambda pair: -pair[0]["weight"])
    failures_by_test: dict[str, list[str]] = {}
    for row, portfolio in portfolios:
        for test, failure in _failures(row, settings["against"]):
            failures_by_test.setdefault(test, []).append(failure + portfolio)
    doubts = [f"{test}: {_first_few(failures)}." for test, failures in failures_by_test.items()]
    if new := settings.get("priced_as_new"):
        doubts.append(
            f"{new['rows']:,} rows of the validation are priced as new, as the tariff lacks their level of "
            f"{quote_all(new['columns'], MOST_NAMED)}."
        )
    return doubts


def _failures(row: Mapping[str, Any], against: str | None) -> Iterator[tuple[str, str]]:
    """The tests that a row of the summary fails, each with its figures."""
    ratio = row["actual_to_expected"]
    gini = row["gini"]
    other_gini = row.get("against_gini")
    if ratio is not None and abs(ratio - 1) > MOST_MISS:
        yield f"The actual loss is more than {MOST_MISS:.0%} from the expected", f"{ratio:.1%} of it"
    if gini is None:
        return
    if gini < -LEAST_GINI_GAP:
        yield "The tariff ranks the risks worse than a flat rate does", f"a Gini of {gini:.4f}"
    if other_gini is not None and gini < other_gini - LEAST_GINI_GAP:
        other = "the other tariff" if against == "a tariff" else repr(against)
        yield f"The tariff ranks the risks worse than {other} does", f"a Gini of {gini:.4f} against {other_gini:.4f}"
