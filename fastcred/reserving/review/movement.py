"""A run against an earlier one: actual against expected, and why each ultimate has changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, quote_all, warn
from fastcred.ingest.keys.lookup import find_rows, union_of_keys
from fastcred.reserving.methods.registry import METHODS
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats, Ints, reduce_segments, segment_index

from .stored import StoredRun, columns_in


def movement(now: StoredRun, before: StoredRun) -> pl.DataFrame:
    for name in ("by", "grain", "year_end"):
        if now.settings[name] != before.settings[name]:
            raise InputError(
                f"The earlier run has {name} = {before.settings[name]!r}, and this one {now.settings[name]!r}. "
                "Run both alike."
            )
    if now.calendar.counter != before.calendar.counter or now.calendar.as_of < before.calendar.as_of:
        raise InputError(
            f"The earlier run is as of {before.settings['as_of']}, and this one of {now.settings['as_of']}. Call "
            "against on the later run."
        )
    if not (methods := [label for label in now.methods if label in before.methods]):
        raise InputError(f"The earlier run has none of this one's methods, only {quote_all(before.methods)}. Add one.")
    if lacking := [label for label in now.methods if label not in methods]:
        warn(f"The earlier run lacks {quote_all(lacking)}, which is therefore not compared.")
    table = pl.concat(_of_method(now, before, method) for method in methods)
    return table.sort([pl.nth(at) for at in range(len(now.by))], maintain_order=True) if now.by else table


def _of_method(now: StoredRun, before: StoredRun, method: str) -> pl.DataFrame:
    current, previous = now.rows_of("reserves", method), before.rows_of("reserves", method)
    keys = [*now.by, now.origin]
    old_keys = pl.DataFrame(dict(zip(keys, columns_in(previous, [*before.by, before.origin]), strict=True)))
    labels, here, there = union_of_keys(columns_in(current, keys), old_keys)
    new, dropped = there.is_null().to_numpy(), here.is_null().to_numpy()

    def of(rows: pl.Series, values: pl.Series | Floats) -> Floats:
        return pl.Series(values, dtype=pl.Float64).gather(rows).to_numpy()

    runoff, _ = now.triangles(method)
    months = of(
        find_rows(columns_in(current, keys), old_keys, keys),
        now.calendar.age_months(runoff.triangles.last.astype(np.int64)).astype(float),
    )
    ages, paid, basis = _expected(before, method, months)
    expected, foreseen = of(there, paid), of(there, basis)
    old, ultimate = (
        np.where(new, 0, of(there, previous["ultimate"])),
        np.where(dropped, 0, of(here, current["ultimate"])),
    )
    old_paid, latest = of(there, previous["latest"]), of(here, current["latest"])
    then, since = of(there, _earned(before, previous, ages)), of(there, _earned(now, previous, months))
    grown = np.where(np.isnan(then * since), old, old * since / then)  # with the exposure that has been earned since
    with np.errstate(all="ignore"):
        whole = old_paid + (expected - old_paid) * (old / then - old_paid) / (old - old_paid)
    expected = np.where((then < 1) & np.isfinite(whole), whole, expected)
    settings = _deciding_method(before.settings["method"][method], previous)
    incurred = settings.get("on") == "incurred" and settings["name"] != "selection" and "case" in current.columns
    surprise = latest + of(here, current["case"]) - foreseen if incurred else latest - expected
    with np.errstate(all="ignore"):
        onward = grown / (foreseen if incurred else expected)
    scaled = METHODS[settings["name"]]._multiplicative and not settings.get("cape_cod")
    kept = ~(new | dropped)
    experience = np.where(kept, surprise * (np.where(np.isfinite(onward), onward, 1) if scaled else since), 0)
    new_origins = np.where(kept, grown - old, ultimate - old)
    figures = {
        "actual": latest - old_paid,
        "expected": expected - old_paid,
        "actual_less_expected": latest - expected,
        "previous_ultimate": old,
        "experience": experience,
        "assumptions": np.where(kept, ultimate - grown - experience, 0),
        "new_origins": new_origins,
        "change": ultimate - old,
        "ultimate": ultimate,
    }
    status = pl.Series("status", ["kept", "new", "dropped"]).gather(new + 2 * dropped)
    table = pl.DataFrame([*labels, *(nullable(one).alias(name) for name, one in figures.items()), status])
    return table.insert_column(len(now.by), pl.repeat(method, table.height, eager=True).alias("method"))


def _deciding_method(settings: Mapping[str, Any], reserves: pl.DataFrame) -> Mapping[str, Any]:
    """A method's settings; or for a selection that gives one method all the weight of every origin, that method's."""
    for label, inner in settings.get("methods", {}).items():
        name = f"weight_{label}"
        if name in reserves.columns and (reserves[name] == 1).all():
            return dict(inner)
    return settings


def _earned(run: StoredRun, reserves: pl.DataFrame, months: Floats) -> Floats:
    """The share of its ultimate that a run gives each of these origins, at these ages."""
    cut = np.full(len(months), run.settings.get("part_origin") == "earned")
    if "chosen" in reserves.columns:
        cut &= reserves["chosen"].ne_missing("override").to_numpy()
    return np.where(cut, np.minimum(months / run.calendar.grain, 1), 1)


def _expected(run: StoredRun, method: str, months: Floats) -> tuple[Floats, Floats, Floats]:
    """For each origin of an earlier run: its age then, and the paid and the incurred that it expected by these ages.

    Ages are in months. The incurred is NaN unless the method projected it.
    """
    runoff, cells = run.triangles(method)
    square, (owner, place, rows), calendar = runoff.triangles, runoff.origin_rows(), run.calendar
    last = square.last[rows].astype(np.int64)
    reached = calendar.age_months(last).astype(float)
    age = np.fmax((months - calendar.age_months(np.zeros(1, np.int64))) / calendar.development, last)
    starts, widths, reserves = (
        square.cell_at[owner] + place * square.stored[owner],
        square.stored[owner],
        run.rows_of("reserves", method),
    )
    paid = np.where(
        age == last, reserves["latest"].to_numpy(), _between(cells["cumulative"].to_numpy(), starts, widths, age)
    )
    if _has_tail_curve(run.settings["method"][method]):
        last_cell = np.nan_to_num(cells["increment"].to_numpy()[starts + widths - 1])
        tail_in_cells = last_cell * (age - (widths - 2)).clip(0, 1)
        payments = paid - reserves["latest"].to_numpy()
        paid = paid - _tail_not_yet_due(
            run, method, runoff, np.where(np.isnan(months), np.nan, age), payments, tail_in_cells
        )
    if (
        _deciding_method(run.settings["method"][method], reserves).get("on") != "incurred"
        or "incurred" not in cells.columns
    ):
        return reached, paid, np.full(len(paid), np.nan)
    projected = cells["incurred"].fill_null(
        pl.Series(reserves["ultimate"].to_numpy().repeat(widths))
    )  # beyond its last age
    return reached, paid, _between(projected.to_numpy(), starts, widths, age)


def _has_tail_curve(settings: Mapping[str, Any]) -> bool:
    if settings["name"] == "selection":
        return any(map(_has_tail_curve, settings["methods"].values()))
    if settings["name"] == "clark":
        return settings["max_age"] is None
    return isinstance(settings.get("tail"), str)


def _tail_not_yet_due(
    run: StoredRun, method: str, runoff: Runoff, ages: Floats, payments: Floats, tails: Floats
) -> Floats:
    """The cells hold a whole tail at one age, while the cash flows pay it over many periods.

    By the `ages` that the origins have reached, the cells count these `payments`, and these `tails` among them. What
    that is over the triangle's cash flows is shared among its tails, unless it has lost an origin.
    """
    triangles = runoff.triangles
    owner, place, rows = runoff.origin_rows()
    flows = run.rows_of("cash_flows", method)
    flow_owner = find_rows(runoff.labels, flows, run.by).to_numpy()[: flows.height]
    flow_place = segment_index(np.bincount(flow_owner, minlength=len(runoff)))[1]

    last = triangles.last[rows]
    next_period = np.where(last < triangles.ages[owner] - 1, place * triangles.step + last, triangles.reach[owner]) + 1
    first_due = reduce_segments(np.minimum, next_period, triangles.row_at, 0)
    period_now = reduce_segments(np.maximum, place * triangles.step + ages, triangles.row_at, np.nan)
    share_due = ((period_now - first_due + 1)[flow_owner] - flow_place).clip(0, 1)
    due = np.bincount(flow_owner, flows["payment"].to_numpy() * share_due, len(runoff))
    too_early = np.bincount(owner, payments, len(runoff)) - due
    with np.errstate(all="ignore"):
        shares = np.abs(tails) / np.bincount(owner, np.abs(tails), len(runoff))[owner]
    return np.nan_to_num(shares * too_early[owner])


def _between(values: Floats, starts: Ints, sizes: Ints, ages: Floats) -> Floats:
    """Values by age, which start at these places, at ages that may lie between two of them or beyond the last."""
    ages = np.minimum(ages, sizes - 1)
    low, high = (values[starts + one.astype(np.int64)] for one in (np.floor(ages), np.ceil(ages)))
    return np.asarray(low + (high - low) * (ages % 1))
