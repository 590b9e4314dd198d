"""The whole way to a deployed tariff, on the command line and in a job."""

import io
import re

import polars as pl
import pytest

import fastcred as fc
from policies import glm, policies, rates
from support import cli, close, values

PAST, ROWS = policies().with_row_index("policy"), policies(1).with_columns(today=0.7)
MODEL = {
    "splines": {"size": 4},
    "bands": {"age": 8},
    "monotone": {"fuel": "decreasing"},
    "order": {"fuel": ["diesel", "petrol"]},
}
PENALTY = fc.Penalty(l1_ratio=0.5, folds=3, fold_by="policy", fuse="age")
SEVERITY = {"loss": "amount", "weight": "claims", "family": "gamma"}
JOB = """
[glm]
data = "past.parquet"
loss = "claims"
weight = "exposure"
factors = ["zone", "fuel"]
splines = { size = 4 }
bands = { age = 8 }
monotone = { fuel = "decreasing" }
order = { fuel = ["diesel", "petrol"] }
penalty = { l1_ratio = 0.5, folds = 3, fold_by = "policy", fuse = ["age"] }

[severity]
loss = "amount"
weight = "claims"
family = "gamma"
factors = ["zone", "fuel"]

[rebalance]
total = 5000

[validate]
data = "rows.parquet"
against = "last"
columns = ["year"]

[price]
data = "past.parquet"
risk = "year"
loss = "amount"
weight = "exposure"
prior = "glm"

[output]
folder = "out"
rating_table = "rates.xlsx"
sql = "rate.sql"
"""


@pytest.fixture(autouse=True)
def with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PAST.write_parquet("past.parquet")
    ROWS.write_parquet("rows.parquet")


def product():
    return glm(PAST, **MODEL, penalty=PENALTY) * glm(PAST, **SEVERITY)


def expected():
    return product().rebalance(PAST, total=5000)


def test_a_job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    first, tariff = fc.run("job.toml"), expected()
    assert (first.validation.changes, first.notes) == (None, ["[validate] There is no earlier tariff to compare with."])
    fc.run("job.toml")
    result = fc.load("out")
    for own in (result.glm, fc.Tariff.from_table("rates.xlsx")):
        close(rates(own, ROWS), rates(tariff, ROWS), 1e-12)
    assert (tmp_path / "rate.sql").read_text() == f"{tariff.to_sql()}\n"
    assert result.validation.double_lift == tariff.validate(ROWS, against=tariff).double_lift
    assert result.frequency.path == glm(PAST, **MODEL, penalty=PENALTY).path
    known = fc.buhlmann_straub(PAST, risk="year", loss="amount", weight="exposure", prior=product())
    close(values(result.premiums, "relativity"), values(known.premiums, "relativity"))
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    titles = [
        "Lift",
        "Double lift",
        "The spread of changes",
        "Actual against expected: year",
        "Cross-validation of the penalty",
        "Severity",
    ]
    assert [one for one in titles if f">{one}<" not in page] == []

    (tmp_path / "rate.sql").write_text("edited")
    with pytest.raises(fc.InputError, match=r"rate\.sql' is not as this job left it"):
        fc.run("job.toml")
    assert (tmp_path / "rate.sql").read_text() == "edited"


def test_a_job_charges_an_edited_rating_table_by_portfolio_under_caps(tmp_path):
    tariff = glm(PAST, by="year")
    (tmp_path / "job.toml").write_text(
        'glm.load = "rates.csv"\nrenewals.data = "past.parquet"\n'
        'caps = { up = 0.1, on = "charged" }\noutput.folder = "out"'
    )
    tariff.write_table("rates.csv")
    fc.run("job.toml")
    dearer = pl.when(term="zone", level="3").then(2).otherwise(1)
    pl.DataFrame(tariff.rating_table).with_columns(pl.col("relativity") * dearer).write_csv("rates.csv")
    with pytest.warns(fc.FastcredWarning, match="In 3 of 3 portfolios the total has moved by more than the caps"):
        renewals = pl.DataFrame(fc.run("job.toml").renewals)
    close(renewals["rate"], rates(tariff, PAST) * (1 + (PAST["zone"] == 3).to_numpy()))
    close((renewals["capped_rate"] / rates(tariff, PAST)).max(), 1.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("total = 5000", "total = -1", r"\[rebalance\]: total must be"),
        ('columns = ["year"]', "band = 5", r"\[validate\].*Did you mean 'bands'"),
        ("folds = 3", "fold = 3", r"\[glm\].*Did you mean 'folds'"),
        ("rates.xlsx", "rates.txt", r"\[output\].*must end in"),
    ],
)
def test_a_job_is_checked_before_it_runs(old, new, message, tmp_path):
    (tmp_path / "job.toml").write_text(JOB.replace(old, new))
    with pytest.raises(fc.InputError, match=message):
        fc.run("job.toml")


@pytest.mark.slow
def test_the_command_line(tmp_path):
    fit = "glm past.parquet --factors zone --factors fuel"
    for command in [
        f"{fit} --loss claims --weight exposure --splines size/4 --bands age/8 --out frequency "
        "--monotone fuel=decreasing --order fuel=diesel,petrol --penalty cv --l1-ratio 0.5 "
        "--folds 3 --fold-by policy --fuse age",
        f"{fit} --loss amount --weight claims --family gamma --cluster-by policy --out severity",
        "tariff multiply frequency severity --out product",
        "tariff rebalance product past.parquet --total 5000 --out final",
        "tariff table final rates.csv",
        "tariff validate rates.csv rows.parquet --against today --out validation",
        "report validation",
        "tariff sql final",
    ]:
        done = cli(*command.split())
        assert done.returncode == 0, done.stderr
    assert done.stdout == f"{expected().to_sql()}\n"
    close(values(fc.load("validation").lift, "expected"), values(expected().validate(ROWS).lift, "expected"))


def test_long_fits_show_progress(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr("fastcred.core.progress.QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    glm(PAST, loss="amount", family="tweedie", power="fit", penalty="cv")
    glm(PAST, by="year")
    labels = {"Estimating the shape", "Cross-validating", "Fitting portfolios", "Fitting"}
    assert set(re.findall("|".join(sorted(labels, reverse=True)), terminal.getvalue())) == labels
