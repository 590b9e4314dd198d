"""A review through the command line and a job, and what its workbook and report hold."""

import warnings

import openpyxl
import polars as pl
import pytest

import fastcred as fc
from runoff import REVIEW, lines, quietly
from support import cli, close, values

HOSTILE = ["=1+1", "<script>alert(1)</script>", "a/b:[c]'*?" * 5]
BOOK = lines().with_columns(pl.col("line").replace(["a", "b", "c"], HOSTILE))
OVERRIDES = pl.DataFrame({"line": HOSTILE[0], "origin": 2007, "reserve": [99], "reason": "=cmd|<img src=x>"})
WEIGHTS = pl.DataFrame({"development": [12, 36], "munich": [0.25, 1], "benktander": [0.75, 0]})
RATIOS, CURVE = pl.DataFrame({"loss_ratio": [0.8]}), pl.DataFrame({"term": [1, 10], "rate": [0.02, 0.04]})
JOB = """
[reserve]
data = "claims.csv"
origin = "origin"
valuation = "year"
value = "paid"
case = "case"
volume = "premium"
cumulative = true
by = "line"
discount = "curve.csv"
diagnostics = true
correlation = 0.25
against = "last"
backtest = 1

[[reserve.method]]
name = "mack"
one_year = true

[[reserve.method]]
name = "selection"
weights = "weights.csv"
overrides = "overrides.csv"
methods = { munich = "munich", benktander = { name = "benktander", loss_ratio = "ratios.csv" } }

[output]
folder = "out"
pack = "review.xlsx"
"""


@pytest.fixture
def home(tmp_path):
    tables = {"claims": BOOK, "weights": WEIGHTS, "overrides": OVERRIDES, "ratios": RATIOS, "curve": CURVE}
    for name, table in tables.items():
        table.write_csv(tmp_path / f"{name}.csv")
    return tmp_path


def selected(**arguments):
    legs = {"munich": "munich", "benktander": fc.Benktander(loss_ratio=0.8)}
    method = fc.Selection(methods=legs, weights=WEIGHTS, overrides=OVERRIDES)
    return quietly(BOOK, method, by="line", discount=CURVE, **REVIEW, **arguments)


def selection_in(run):
    return pl.DataFrame(run.totals).filter(method="selection")["discounted_reserve"]


def test_the_command_line(home):
    flags = "reserve claims.csv --origin origin --valuation year --value paid --incurred incurred --count claims"
    flags += " --volume premium --cumulative --by line --method munich,benktander,mack,clark,frequency-severity"
    flags += " --loss-ratio ratios.csv --one-year --quantiles 0.9 --curve weibull --max-age 240 --weights weights.csv"
    flags += " --discount curve.csv --risk-adjustment 0.75"
    first = cli(*flags.split(), "--as-of", 2006, "--out", "before", cwd=home)
    assert first.returncode == 0, first.stderr
    flags += " --overrides overrides.csv --diagnostics --correlation 0.2 --against before --out now --pack review.xlsx"
    done = cli(*flags.split(), "--pack-triangles", 2, cwd=home)
    assert done.returncode == 0, done.stderr
    run = fc.load(home / "now")
    close(selection_in(run), values(selected().totals, "discounted_reserve"))
    assert {"aggregate", "diagnostics", "residuals", "movement"} <= {path.stem for path in (home / "now").iterdir()}
    assert run.movement == run.against(home / "before")
    assert len(openpyxl.load_workbook(home / "review.xlsx").sheetnames) == 2 + 2


def test_a_job_compares_with_its_last_run_and_shows_text_as_text(home):
    (job := home / "job.toml").write_text(JOB.replace('overrides = "overrides.csv"', ""))
    BOOK.filter(pl.col("year") < 2007).write_csv(home / "claims.csv")
    with warnings.catch_warnings(action="ignore", category=fc.FastcredWarning):
        assert fc.run(job).reserve.movement is None
        job.write_text(JOB)
        BOOK.write_csv(home / "claims.csv")
        run = fc.run(job).reserve
    close(selection_in(run), values(selected().totals, "discounted_reserve"))
    assert run.movement.num_rows == 3 * 2 * 7
    book, page = openpyxl.load_workbook(home / "review.xlsx"), (home / "out" / "report.html").read_text("utf-8")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    texts = {cell.value for cell in cells}
    assert {*HOSTILE, OVERRIDES["reason"][0]} <= texts
    for title in ("Paid, cumulative", "Incurred: Link ratios", "Ultimates by method", "The selection"):
        assert title in texts
        assert title in page
    assert "Movement since the earlier run" in page
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x" not in page
    assert "<script>alert" not in page


def test_the_pack_holds_the_figures_and_an_edited_one_is_kept(tmp_path):
    run, path = selected(), tmp_path / "review.xlsx"
    for most in (1, None):
        run.pack(path, most)
    book = openpyxl.load_workbook(path)
    numbers = {round(one, 6) for sheet in book for row in sheet.values for one in row if isinstance(one, int | float)}
    for figures in (BOOK["incurred"], values(run.reserves, "ultimate"), values(run.residuals, "link_ratio")):
        assert {round(float(one), 6) for one in figures} <= numbers
    book.properties.lastModifiedBy = "an actuary"
    book.save(path)
    with pytest.raises(fc.InputError, match="has been edited"):
        run.pack(path)
