"""Stopping a run whose rows or totals have moved too far since the last one."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fastcred.core.errors import FastcredError, warn

from .job_file import Guards

BEFORE_CAPS = " before caps"  # ends the name of a total that comes and goes with [caps]


def check_guards(
    guards: Guards, totals: Iterable[Mapping[str, Any]], input_rows: Iterable[tuple[str, int, int]], force: bool
) -> None:
    """`totals` are those of a comparison with the last run, and `input_rows` the rows of single inputs."""
    faults: list[str] = []
    totals = list(totals)
    if guards.rows_fall is not None:
        step_rows = [
            (total["name"], total["previous"], total["current"]) for total in totals if total["kind"] == "rows"
        ]
        faults += _fallen_rows([*step_rows, *input_rows], guards.rows_fall)
    if guards.total_change is not None:
        unwatched = "premium" if guards.on == "charged" else "charged"
        watched = [total for total in totals if total["kind"] not in ("rows", unwatched)]
        faults += _moved_totals(watched, guards.total_change)
    causes = "; ".join(dict.fromkeys(faults))
    if faults and not force:
        raise FastcredError(
            f"A guard stopped the run: {causes}. The last output stands. If the change is right, run once with --force."
        )
    if faults:
        warn(f"A guard was overruled: {causes}.")


def _went(name: str, previous: float, current: float) -> str:
    text = f"the {name} went from {previous:,.8g} to {current:,.8g}"
    if previous:
        text += f" ({(current - previous) / abs(previous):+.1%})"
    return text


def _fallen_rows(counts: Iterable[tuple[str, int | None, int | None]], limit: float) -> Iterator[str]:
    for name, previous, current in counts:
        if previous and previous - (current or 0) > limit * previous:
            yield f"{_went(name, previous, current or 0)}, and rows_fall is {limit:g}"


def _figure(value: float | None) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return value


def _moved_totals(totals: Iterable[Mapping[str, Any]], limit: float) -> Iterator[str]:
    for total in totals:
        name = total["name"]
        previous = _figure(total["previous"])
        current = _figure(total["current"])
        if "previous_name" in total:
            name += f", which was the {total['previous_name']},"
        if previous is not None and current is not None:
            if abs(current - previous) > limit * abs(previous):
                yield f"{_went(name, previous, current)}, and total_change is {limit:g}"
        elif name.endswith(BEFORE_CAPS):
            continue
        elif previous:
            yield f"the {name} was {previous:,.8g} and is gone, and total_change is {limit:g}"
        elif current:
            yield f"the {name} of {current:,.8g} was not in the last run, and total_change is {limit:g}"
