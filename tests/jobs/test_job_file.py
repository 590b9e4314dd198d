import os

import polars as pl
import pytest

import fastcred as fc
from nightly import RESERVE, Night
from support import CASES, cli, price, random_book

BOOK = random_book(0, 30).with_columns(zone=pl.col("policy") % 3)
RAA = pl.read_csv(CASES / "raa.csv")
TARIFF = {"loss": "loss", "weight": "exposure", "factors": ["zone"], "family": "gamma"}


@pytest.fixture
def night(tmp_path):
    RAA.write_parquet(tmp_path / "claims.parquet")
    return Night(tmp_path).add("1.parquet", BOOK)


@pytest.mark.parametrize("format", ["parquet", "xlsx"])
def test_one_job_does_it_all(night, format):
    renewals = BOOK.filter(year=2011).drop("loss")
    renewals.write_csv(night.home / "renewals.csv", separator=";", decimal_comma=True)
    (night.home / "premium.csv").write_text("origin,premium\n" + "".join(f"{one},30000\n" for one in range(1981, 1991)))
    methods = ["cape-cod", {"name": "mack", "tail": 1.05}]
    result = night.plan(
        {"prior": "glm", "loading": {"name": "variance", "alpha": 0.1}},
        {"format": format, "report": True},
        glm={"data": ["book"], **TARIFF},
        renewals={"data": "renewals.csv"},
        reserve=RESERVE | {"method": methods, "volume": "premium.csv"},
    ).run()
    tariff = fc.glm(BOOK, **TARIFF)
    fit = price(BOOK, period="year", prior=tariff, loading=fc.VarianceLoading(0.1))
    columns = {name: one for name, one in RESERVE.items() if name != "data"}
    run = fc.reserve(RAA, **columns, method=["cape-cod", fc.Mack(tail=1.05)], volume=night.home / "premium.csv")
    for own in (result, fc.load(night.out)):
        assert (type(own), type(own.price), own.premium_changes) == (fc.JobResult, fc.Fit, None)
        assert (own.premiums, own.structure, own.totals) == (fit.premiums, fit.structure, run.totals)
        assert (own.reserve.structure, own.glm.coefficients) == (run.structure, tariff.coefficients)
        assert own.renewals["loaded_premium"] == fit.predict(renewals)["loaded_premium"]
        assert price(BOOK, period="year", prior=own).premiums["relativity"] == fit.premiums["relativity"]
    names = {"premiums.parquet", "structure.parquet", "totals.parquet"} if format == "parquet" else {"result.xlsx"}
    assert {*names, "run.json", "report.html"} <= set(os.listdir(night.out))


def test_a_tariff_is_loaded_and_scores_renewals(night):
    (tariff := fc.glm(BOOK, **TARIFF)).write(night.home / "tariff")
    result = night.plan(None, glm={"load": "tariff"}, renewals={"data": "book", "into": "new"}).run()
    assert result.renewals["new"] == tariff.predict(BOOK)["rate"]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"price": {"wieght": "w"}}, r"\[price\].*no key 'wieght'. Did you mean 'weight'"),
        ({"reserv": RESERVE}, "no key 'reserv'. Did you mean 'reserve'"),
        ({"output": {"stat": "s"}}, r"\[output\].*Did you mean 'state'"),
        ({"guards": {"rows_fell": 0.3}}, "Did you mean 'rows_fall'"),
        ({"caps": {"up": 10}}, r"\[caps\].*0.1 is 10%"),
        ({"options": {"thread": 1}}, "Did you mean 'threads'"),
        ({"price": {"model": "hachmeister"}}, "Did you mean 'hachemeister'"),
        ({"price": {"risk": None}}, "needs risk"),
        ({"price": {"data": None}}, "needs data"),
        ({"price": {"data": {"path": "book", "shet": 1}}}, "Did you mean 'sheet'"),
        ({"price": {"loading": {"name": "variance", "alfa": 1}}}, "Did you mean 'alpha'"),
        ({"price": {"backtest": 1, "period": None}}, "period"),
        ({"reserve": RESERVE | {"grain": "yearly"}}, r"\[reserve\].*Did you mean 'year'"),
        ({"reserve": RESERVE | {"method": [{"name": "mack", "tails": 1}]}}, "Did you mean 'tail'"),
        ({"reserve": RESERVE | {"data": "claim.parquet"}}, r"\[reserve\].*No file"),
        ({"renewals": {"data": "nowhere.csv"}}, r"\[renewals\].*No file"),
        ({"glm": {"load": "book"}}, "not a fastcred result"),
        ({"price": None}, "nothing to do"),
        ({"output": {"folder": None}}, "needs folder"),
        ({"output": {"folder": "book/out"}}, "overlaps"),
        ({"output": {"state": "out/state"}}, "state folder overlaps"),
    ],
)
def test_a_job_is_checked_before_any_data_is_read(night, plan, message):
    (night.home / "book" / "1.parquet").write_text("reading this would fail")
    with pytest.raises(fc.InputError, match=message):
        night.plan(**plan).run()
    assert sorted(os.listdir(night.home)) == ["book", "claims.parquet", "job.toml"]


@pytest.mark.parametrize(
    ("text", "message"),
    [("version = 2", "Upgrade"), ("price = 3", "must be a section"), ('[price]\ndata = "C:\\book"x', "not valid TOML")],
)
def test_what_is_no_job(night, text, message):
    night.job.write_text(text)
    with pytest.raises(fc.InputError, match=message):
        night.run()


@pytest.mark.slow
def test_the_demo_leaves_a_job_that_runs(tmp_path):
    assert "report.html" in cli("demo", "--out", tmp_path / "my demo").stdout
    assert "Changes since the last run" in (tmp_path / "my demo" / "out" / "report.html").read_text("utf-8")
    again = cli("run", "my demo/job.toml", cwd=tmp_path)
    assert (again.returncode, "[renewals] 10,000 rows scored" in again.stdout) == (0, True)
    assert (again.stderr.count("warning"), again.stderr.count("above the cap")) == (1, 1)
    result = fc.load(tmp_path / "my demo" / "out")
    assert result.balance["development"][0].as_py() == pytest.approx(sum(result.totals["reserve"].to_pylist()[::3]))
    assert "not empty" in cli("demo", "--out", tmp_path / "my demo").stderr


def test_the_back_test_scores_the_structure_that_the_job_gives(night):
    result = night.plan({"backtest": 1, "structure": {"collective": 100, "within": 1, "between": 0}}).run()
    cells = pl.DataFrame(result.price_backtest.cells)
    assert set(cells.filter(model="buhlmann-straub")["premium"]) == {100}


def test_a_job_file_as_people_save_and_paste_it(tmp_path):
    night = Night(tmp_path).add("1.parquet", random_book())
    text, expected = night.job.read_text(), night.run().premiums
    night.job.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert night.run().premiums == expected
    for pasted, cause in (
        (text.replace(" =", "\xa0="), "no-break space"),
        (text.replace('"', "\u201c"), "curly quotes"),
    ):
        night.job.write_text(pasted, "utf-8")
        with pytest.raises(fc.InputError, match=f"line 2.*{cause}"):
            night.run()
