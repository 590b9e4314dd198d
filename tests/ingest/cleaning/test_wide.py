import datetime as dt

import polars as pl
import pytest

import fastcred as fc
from saving import european, heard, saved, spelt, text, workbook
from support import CASES, LENIENT

RAA, HACHEMEISTER = (pl.read_csv(CASES / f"{name}.csv") for name in ("raa", "hachemeister"))
ROWS = [[origin, *map(float, rows["paid"])] for (origin,), rows in RAA.group_by("origin", maintain_order=True)]
FULL = [[*row, *[None] * (11 - len(row))] for row in ROWS]
AGES = ["origin", *range(1, 11)]
ACTUAR = HACHEMEISTER.pivot("quarter", index=["cohort", "state"], values=["ratio", "weight"], separator=".")
TREND = {"risk": "state", "ratio": "ratio", "weight": "weight", "period": "quarter"}
SUMS = ["Total", *(sum(filter(None, column)) for column in list(zip(*FULL, strict=True))[1:])]


def reserves(data, **arguments):
    return fc.reserve(data, **{"origin": "origin", "cumulative": True, **arguments}).reserves["reserve"]


@pytest.fixture(scope="module")
def expected():
    return reserves(RAA, valuation="year", value="paid")


TRIANGLES = {
    "plain": [AGES, *FULL],
    "ragged": [AGES, *ROWS],
    "months": [["Origin", *range(12, 121, 12)], *FULL],
    "from 0": [["origin", *range(10)], *FULL],
    "words": [["origin", *(f"Dev {age}" for age in range(1, 11))], *FULL],
    "units": [["origin", *(f"{age} months" for age in range(12, 121, 12))], *FULL],
    "no corner": [[None, *AGES[1:]], *FULL],
    "title": [["RAA, paid claims"], ["As of", 1990], [], [None, *AGES[1:]], *FULL],
    "two header rows": [["origin", "Development year"], [None, *AGES[1:]], *FULL],
    "a caption like the default name": [["origin", "Development"], [None, *AGES[1:]], *FULL],
    "ranges": [["origin", *(f"{age}-{age + 12}" for age in range(0, 120, 12))], *FULL],
    "missing": [AGES, *([one or "NA" for one in row] for row in FULL)],
    "german": spelt(european, [AGES, *FULL]),
    "thousands": spelt(lambda one: f"{one:,.0f}", [AGES, *FULL]),
    "latest beside": [[*AGES, "Latest"], *([*full, row[-1]] for full, row in zip(FULL, ROWS, strict=True))],
    "totals": [AGES, *FULL, SUMS],
}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("name", TRIANGLES)
def test_a_triangle_as_people_type_it(tmp_path, name, kind, expected):
    rows = TRIANGLES[name]
    path = saved(tmp_path, text(rows, ";").rstrip()) if kind == "csv" else workbook(tmp_path / "raa.xlsx", paid=rows)
    found, warnings = heard(reserves, path)
    assert (found, bool(warnings)) == (expected, name == "totals")


def test_valuations_across_and_frames(tmp_path, expected):
    table = RAA.pivot("year", index="origin", values="paid")
    dated = [["origin", *(dt.date(year, 12, 31) for year in range(1981, 1991))], *table.rows()]
    pandas = RAA.to_pandas().pivot(index="origin", columns="year", values="paid")
    for data in (table, pandas, workbook(tmp_path / "raa.xlsx", paid=dated)):
        assert reserves(data, valuation="year") == expected
    assert reserves(table.rename(lambda name: name + "Q4" * name.isdecimal()), valuation="year") == expected
    with pytest.raises(fc.InputError, match="name it as valuation"):
        reserves(table)


def test_many_triangles_with_volumes(tmp_path):
    rows = [["line", "premium", *AGES], *([line, 9000 * line, *row] for line in (1, 2) for row in FULL)]
    long = pl.concat(RAA.with_columns(line=line, premium=9000 * line) for line in (1, 2))
    own = {"by": "line", "volume": "premium", "method": fc.BornhuetterFerguson(loss_ratio=1)}
    assert reserves(saved(tmp_path, text(rows)), **own) == reserves(long, valuation="year", value="paid", **own)


def test_a_bad_cell_is_named_by_its_own_row(tmp_path):
    rows = [AGES, *FULL[:3], [*FULL[3][:2], "tbc", *FULL[3][3:]], *FULL[4:]]
    run, _ = heard(fc.reserve, saved(tmp_path, text(rows)), origin="origin", cumulative=True, options=LENIENT)
    assert pl.DataFrame(run.rejected)["row", "value"].rows() == [(4, "tbc")]


def test_an_age_that_is_written_otherwise_is_not_lost_in_silence(tmp_path):
    with pytest.warns(fc.FastcredWarning, match=r"'10\+'.*left out"):
        reserves(saved(tmp_path, text([[*AGES[:-1], "10+"], *FULL])))
    with pytest.warns(fc.FastcredWarning, match="column 2.* has no age"):
        reserves(saved(tmp_path, text([["origin", "", *AGES[2:]], *FULL])))


def test_rows_and_ages_that_come_twice(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="more than one row for '1981'"):
        reserves(saved(tmp_path, text([["Paid"], AGES, *FULL, [], ["Incurred"], AGES, *FULL])))
    with pytest.raises(fc.InputError, match="two columns named '9'"):
        reserves(saved(tmp_path, text([[*AGES[:-1], 9], *FULL])))


def test_two_triangles_side_by_side(tmp_path, expected):
    names = ["origin", *(f"{kind} {age}" for kind in ("incurred", "paid") for age in AGES[1:])]
    path = saved(tmp_path, text([names, *([row[0], *[1] * 10, *row[1:]] for row in FULL)]))
    assert reserves(path, value="paid") == expected
    with pytest.raises(fc.InputError, match="two runs of ages"):
        reserves(fc.Source(path, wide=True))


def test_the_layout_of_actuar(tmp_path):
    gap = pl.when(pl.col("state") != 2).then(pl.col("ratio.3", "weight.3")).name.keep()
    table, long = ACTUAR.with_columns(gap), HACHEMEISTER.remove(state=2, quarter=3)
    for data in (table, saved(tmp_path, table.write_csv(null_value="NA"))):
        assert fc.hachemeister(data, **TREND).premiums.equals(fc.hachemeister(long, **TREND).premiums)
        fits = [fc.buhlmann_straub(one, **{**TREND, "period": None}) for one in (data, long)]
        assert fits[0].premiums.equals(fits[1].premiums)


def test_doubtful_wide_tables():
    with pytest.warns(fc.FastcredWarning, match="'ratio.12 YTD', 'weight.12 YTD'"):
        fc.buhlmann_straub(ACTUAR.rename(lambda name: name + " YTD" * name.endswith("12")), **TREND)
    with pytest.raises(fc.InputError, match="the period '12'"):
        fc.buhlmann_straub(ACTUAR.drop("weight.12"), **TREND)
    with pytest.raises(fc.InputError, match="set wide"):
        fc.buhlmann_straub(ACTUAR, **{**TREND, "weight": "cohort"})
    assert fc.buhlmann_straub(fc.Source(ACTUAR, wide=True), **{**TREND, "weight": "cohort"}).rows.used == 60
    with pytest.raises(fc.InputError, match="said to be wide"):
        fc.buhlmann_straub(fc.Source(HACHEMEISTER, wide=True), **TREND)
    with pytest.raises(fc.InputError, match=r"no column 'value'"):
        reserves(RAA)


@pytest.mark.parametrize("dash", ["-", "\u2013", " € - "])
@pytest.mark.parametrize("calendar", [True, False])
def test_dashes_in_the_empty_cells(tmp_path, dash, calendar):
    filled = [
        [row[0], *[dash] * (11 - len(row)) * calendar, *row[1:], *[dash] * (11 - len(row)) * (not calendar)]
        for row in ROWS
    ]
    path = saved(tmp_path, text([["origin", *range(1981, 1991)] if calendar else AGES, *filled]))
    run = fc.reserve(path, origin="origin", cumulative=True, **{"valuation": "year"} if calendar else {})
    assert run.reserves["reserve"] == reserves(RAA, valuation="year", value="paid")
    assert run.rows == (100, 55, 45, 0)
