import json

import pytest

import fastcred as fc
from runoff import CASES, frame, reserve
from support import cli

ROWS = frame(CASES["raa"]["cumulative"], [30_000] * 10)


@pytest.fixture
def claims(tmp_path):
    ROWS.write_csv(tmp_path / "claims.csv")
    return [tmp_path / "claims.csv", "--origin", "origin", "--valuation", "year", "--value", "paid"]


def test_flags_reach_the_methods_that_take_them(claims, tmp_path):
    flags = "--cumulative --volume premium --method mack,benktander --method bootstrap --method de-vylder --tail 1.05"
    flags += " --drop 2002,12 --factors ,1.5 --loss-ratio 0.7 --draws 20 --quantiles 0.9 --inflation 0.02 --format json"
    done = cli("reserve", *claims, *flags.split(), "--out", tmp_path / "out")
    shared = {"tail": 1.05, "drop": [(2002, 12)], "factors": [None, 1.5]}
    methods = [
        fc.Mack(**shared, quantiles=[0.9]),
        fc.Benktander(**shared, loss_ratio=0.7),
        fc.Bootstrap(draws=20, quantiles=[0.9]),
    ]
    run = reserve(ROWS, [*methods, fc.DeVylder(inflation=0.02)], volume="premium")
    assert json.loads(done.stdout) == run.totals.to_pylist()
    assert fc.load(tmp_path / "out").cash_flows == run.cash_flows


def test_the_table_shows_the_origins_of_a_single_triangle(claims):
    shown = cli("reserve", *claims, "--cumulative", "--method", "mack").stdout
    assert all(text in shown for text in ("1 triangle as of 2010-12-31", "52,135.2", "26,909", "16,339.4"))


def test_backtest(claims):
    done = cli("backtest", "reserves", *claims, "--cumulative", "--holdout", 2, "--format", "json")
    assert [row["rank"] for row in json.loads(done.stdout)] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--cumulative (running totals) or --incremental"),
        (["--cumulative", "--draws", 5], "No chosen method takes"),
    ],
)
def test_wrong_calls(claims, flags, message):
    done = cli("reserve", *claims, *flags)
    assert (done.returncode, message in done.stderr) == (2, True)


def test_an_option_after_a_name_reaches_that_method_alone(claims):
    flags = "--cumulative --method mack:tail=1.05,drop_high=1 --method chain-ladder --diagonals 6 --format json"
    run = reserve(ROWS, [fc.Mack(tail=1.05, drop_high=1, diagonals=6), fc.ChainLadder(diagonals=6)])
    assert json.loads(cli("reserve", *claims, *flags.split()).stdout) == run.totals.to_pylist()
