"""A key may have the name of any column of a run or of its review, and no figure changes."""

import polars as pl
import pytest

import fastcred as fc
from nightly import same
from runoff import REVIEW, lines, quietly
from support import cli

DATA = lines(2, 5)
METHODS = [fc.Mack(one_year=True), "munich", fc.Selection(methods={"a": "cape-cod"})]


def run_of(line="line", origin="origin", year="year"):
    data = DATA.rename({"line": line, "origin": origin, "year": year})
    arguments = {"by": line, "origin": origin, "valuation": year, "discount": 0.03, **REVIEW}
    earlier = quietly(data, METHODS, as_of=2004, **arguments)
    return quietly(data, METHODS, diagnostics=True, correlation=0.5, against=earlier, **arguments)


USUAL = run_of()
OURS = {name for table in USUAL._tables.values() for name in table.column_names}
OURS = sorted(OURS - {*DATA.columns, *USUAL.rejected.column_names, "a"} | {"reason"})


@pytest.mark.parametrize("first", range(0, len(OURS), 3))
def test_keys_with_the_names_of_our_columns(first):
    line, origin, year = (OURS * 2)[first : first + 3]
    run = run_of(line, origin, year)
    for name, usual in USUAL._tables.items():
        same(run._tables[name].rename_columns(usual.column_names), usual)
    assert run.totals[line] == USUAL.totals["line"]
    assert run.aggregate(line)[line] == USUAL.aggregate("line")["line"]
    assert run.triangle({line: "a"}).table.columns == USUAL.triangle({"line": "a"}).table.columns


def test_the_report_and_the_pack_of_such_a_run(tmp_path):
    run = run_of("status", "method", "development")
    run.write(tmp_path / "out")
    run.pack(tmp_path / "pack.xlsx")
    assert cli("report", tmp_path / "out").returncode == 0
    assert "Link ratios" in (tmp_path / "out" / "report.html").read_text()
    assert "status (key)" in repr(run)


def test_valuations_in_a_column_named_development():
    data = DATA.filter(line="a").rename({"year": "development"})
    factors = pl.DataFrame({"development": [12], "factor": [2.0]})
    run = fc.reserve(
        data, origin="origin", valuation="development", value="paid", cumulative=True, method=fc.Mack(factors=factors)
    )
    assert run.cells.column_names[:4] == ["method", "origin", "fastcred_development", "development"]
    assert run.pattern["factor"][0].as_py() == 2
