"""One triangle, written in the ways that people write it."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from naive import triangles as naive
from runoff import frame, payments, random_increments, reserve, total
from support import close, values

pytestmark = pytest.mark.filterwarnings("ignore:In .* triangles the last origin")  # many are valued in mid-year
CELLS, VOLUME = random_increments(0)
ROWS, RUNNING = frame(CELLS, VOLUME), frame(CELLS.cumsum(1), VOLUME)
EXPECTED = naive.mack(CELLS.cumsum(1))[0]
origin, year, age = pl.col("origin"), pl.col("year"), pl.col("age")


def quarter(number):
    return pl.format("{}Q{}", 2000 + (number - 2000) // 4, number % 4 + 1)


def month(number):
    return (2000 + (number - 1992) // 12) * 100 + (number - 1992) % 12 + 1


def reserves(run):
    return values(run.reserves, "reserve")


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize(
    ("columns", "grain"),
    [
        ({"age": age}, "year"),
        ({"age": age + 1}, "year"),
        ({"age": 12 * age + 12}, "year"),
        ({"age": 12 * age + 6}, "year"),
        ({"age": age + 1, "origin": origin - 2000}, "year"),
        ({"age": 3 * age + 3, "origin": quarter(origin)}, "quarter"),
        ({"age": age, "origin": month(origin)}, "month"),
        ({"year": year - 2001, "origin": origin - 2001}, "year"),
        ({"year": year.cast(pl.Float64), "origin": origin.cast(pl.String)}, "year"),
        ({"year": pl.date(year, 12, 31)}, "year"),
        ({"year": pl.date(year, 12, 31), "origin": pl.date(origin, 1, 1)}, "year"),
        ({"year": pl.date(year + 1, 3, 31), "origin": pl.date(origin, 4, 1)}, "year"),
        ({"year": pl.date(year, 6, 30)}, "year"),
        ({"year": quarter(year), "origin": quarter(origin)}, "quarter"),
        ({"year": month(year), "origin": month(origin)}, "month"),
        (
            {name: pl.format("{}H{}", pl.col(name) // 2 + 1000, pl.col(name) % 2 + 1) for name in ("origin", "year")},
            "half-year",
        ),
    ],
)
def test_layouts(columns, grain, cumulative):
    rows = (RUNNING if cumulative else ROWS).with_columns(**columns)
    run = reserve(rows, cumulative=cumulative, **({"development": "age"} if "age" in columns else {}))
    close(reserves(run), EXPECTED)
    assert (run.settings["grain"], run.settings["development_grain"]) == (grain, grain)
    if rows["origin"].dtype != pl.String or grain != "year":
        assert run.reserves["origin"].to_pylist() == rows["origin"].unique().sort().to_list()


def by_hand(rows, as_of, grain=12, development=12, year_end=12):
    """The cumulative triangle: origins along the calendar, and valuations back from as_of."""
    months = [(rows[name].dt.year() * 12 + rows[name].dt.month() - 1).to_numpy() for name in ("origin", "year")]
    start = months[0] - (months[0] - year_end) % grain
    end, triangle = as_of.year * 12 + as_of.month - 1, []
    for first in np.unique(start):
        valuations = range(end, first - 1, -development)[::-1]
        triangle.append([rows["paid"].filter((start == first) & (months[1] <= one)).sum() for one in valuations])
    return np.array([row + [np.nan] * (len(triangle[0]) - len(row)) for row in triangle if row])


@pytest.mark.parametrize(
    ("arguments", "hand"),
    [
        ({"grain": "year"}, {}),
        ({"grain": "half-year"}, {"grain": 6, "development": 6}),
        ({"grain": "quarter"}, {"grain": 3, "development": 3}),
        ({"grain": "year", "development_grain": "quarter"}, {"development": 3}),
        ({"grain": "year", "development_grain": "month"}, {"development": 1}),
        ({"grain": "year", "as_of": dt.date(2023, 6, 30)}, {}),
        ({"grain": "year", "development_grain": "quarter", "as_of": dt.date(2022, 9, 30)}, {"development": 3}),
        ({"grain": "year", "year_end": 3, "as_of": dt.date(2023, 3, 31)}, {"year_end": 3}),
        ({"grain": "year", "year_end": 6, "as_of": dt.date(2023, 12, 31)}, {"year_end": 6}),
    ],
    ids=str,
)
def test_raw_payments(arguments, hand):
    rows, as_of = payments(), arguments.get("as_of", dt.date(2023, 12, 31))
    run, cells = reserve(rows, cumulative=False, **arguments), by_hand(rows, as_of, **hand)
    close(reserves(run), naive.chain_ladder(cells, naive.factors(cells)), atol=1e-7)
    assert (run.settings["as_of"], run.rows.empty) == (str(as_of), rows.filter(year > as_of).height)
    assert run.cash_flows["year"][0].as_py() > as_of


def test_a_valuation_in_mid_year_has_ages_of_6_and_18_months():
    run = reserve(payments(), cumulative=False, grain="year", as_of="2023-06-30")
    assert run.pattern["development"].to_pylist() == [6, 18, 30, 42, 54]
    assert run.cash_flows["year"][0].as_py() == dt.date(2024, 6, 30)


@pytest.mark.parametrize("labels", [{"development": "age"}, {"valuation": "year"}])
def test_quarterly_running_totals_on_annual_origins(labels):
    cells = by_hand(payments(), dt.date(2023, 9, 30), development=3)
    rows = frame(cells, first=2019).with_columns(age=3 * age + 3, year=quarter(4 * (origin - 2000) + 2000 + age))
    run = reserve(rows, "mack", **labels)
    close(reserves(run), naive.chain_ladder(cells, naive.factors(cells)))
    assert (run.settings["development_grain"], run.settings["as_of"]) == ("quarter", "2023-09-30")
    with pytest.raises(fc.InputError, match="one grain"):
        reserve(rows, "separation", **labels)


def test_rows_after_as_of_are_left_out():
    run = reserve(RUNNING, as_of=2005)
    assert (run.totals, run.rows) == (reserve(RUNNING.filter(year <= 2005)).totals, (28, 15, 13, 0))


@pytest.mark.parametrize("cumulative", [True, False])
def test_segments_that_start_late_or_stop_early(cumulative):
    rows = RUNNING if cumulative else ROWS
    parts = [rows, rows.filter(origin > 2003), rows.filter(origin < 2005)]
    data = pl.concat(part.with_columns(line=index) for index, part in enumerate(parts))
    run = reserve(data, cumulative=cumulative, by="line")
    late, stopped = CELLS[3:, :4].cumsum(1), CELLS[:4].cumsum(1)
    expected = [EXPECTED, *(naive.chain_ladder(one, naive.factors(one)) for one in (late, stopped))]
    close(reserves(run), np.concatenate(expected))


def test_a_segment_without_recent_payments_is_valued_with_the_rest():
    quiet = ROWS.filter(year < 2006).remove(age=1)
    run = reserve(pl.concat([ROWS.with_columns(line=0), quiet.with_columns(line=1)]), cumulative=False, by="line")
    with pytest.warns(fc.FastcredWarning, match="ends at 2005"):
        close(values(run.totals, "reserve")[1], total(reserve(quiet, cumulative=False, as_of=2007)))


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (payments(), {}, "Say which periods they form with grain"),
        (payments(dt.date(2023, 8, 10)), {"grain": "year"}, "Give the valuation date as as_of"),
        (payments(), {"grain": "year", "as_of": "2023-06-15"}, "last day of a month"),
        (payments(), {"grain": "quarter", "development_grain": "year"}, "coarser than origins"),
        (frame(np.nan_to_num(CELLS)), {}, "filled with zeros"),
        (ROWS, {"valuation": "age"}, "name it as development"),
        (ROWS, {"development": "year"}, "name it as valuation"),
        (ROWS, {"grain": "quarter"}, "cannot be split"),
        (ROWS, {"as_of": "2005-06-30"}, "cannot be split"),
        (ROWS.with_columns(origin.replace(2001, 201)), {}, "mistyped or placeholder"),
    ],
)
def test_doubt_is_a_question(rows, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        reserve(rows, cumulative=False, **arguments)


def test_volume_in_every_form(tmp_path):
    table = ROWS.select("origin", "premium").unique()
    table.write_csv(tmp_path / "premium.csv")
    for volume in ("premium", table, str(tmp_path / "premium.csv"), dict(table.rows())):
        run = reserve(ROWS, "cape-cod", False, volume=volume)
        close(reserves(run), naive.expected_loss(CELLS.cumsum(1), VOLUME))
    with pytest.raises(fc.InputError, match="an origin has no volume"):
        reserve(ROWS, "cape-cod", False, volume=table.remove(origin=2003))
    with pytest.raises(fc.InputError, match="volume varies"):
        reserve(ROWS.with_columns(premium=year), "cape-cod", False, volume="premium")
    with pytest.raises(fc.InputError, match="more than one row"):
        reserve(ROWS, "cape-cod", False, volume=pl.concat([table, table]))


@pytest.mark.parametrize("cumulative", [True, False])
def test_volume_without_losses_gets_a_reserve(cumulative):
    rows = (RUNNING if cumulative else ROWS).with_columns(line=pl.lit("a")).remove(origin=2007)
    table = pl.concat(ROWS.select("origin", "premium", line=pl.lit(line)).unique() for line in "ab")
    factors = naive.factors(CELLS.cumsum(1))
    method = fc.BornhuetterFerguson(loss_ratio=0.5, factors=factors)
    run = reserve(rows, method, cumulative, volume=table, by="line")
    close(reserves(run), np.tile(naive.expected_loss(CELLS.cumsum(1), VOLUME, 0.5), 2))
