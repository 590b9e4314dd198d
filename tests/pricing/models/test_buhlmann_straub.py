"""Bühlmann-Straub against R's actuar and the naive twins."""

import json

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from fastcred import samples
from naive import buhlmann as naive
from support import CASES, case, close, outside, price, random_book, values


def check(fit, expected, rows=slice(None)):
    for name in ("collective", "between", "within"):
        close(values(fit.structure, name), expected[name])
    for name in ("z", "premium"):
        close(values(fit.premiums, name)[rows], expected[name])


@pytest.mark.parametrize("period", [None, "quarter"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("buhlmann", {}),
        ("buhlmann_straub_unbiased", {"weight": "weight"}),
        ("buhlmann_straub_iterative", {"weight": "weight", "estimator": "iterative"}),
    ],
)
def test_hachemeister(name, arguments, period):
    fit = fc.buhlmann_straub(CASES / "hachemeister.csv", risk="state", ratio="ratio", period=period, **arguments)
    check(fit, case("hachemeister")[name])


@pytest.mark.parametrize(
    ("file", "risk", "loss", "weight", "period", "empty"),
    [("workers_comp.csv", "CL", "LOSS", "PR", "YR", 2), ("french_motor.parquet", "IDpol", "NbClaim", "Expo", None, 0)],
)
def test_real_books(file, risk, loss, weight, period, empty):
    expected = json.loads(outside("expected.json").read_text())[file.split(".")[0]]
    fit = fc.buhlmann_straub(outside(file), risk=risk, loss=loss, weight=weight, period=period)
    assert fit.premiums[risk].to_pylist()[:5] == expected["risk"]
    assert (fit.premiums.num_rows, fit.rows.empty) == (expected.get("risks", 121), empty)
    check(fit, expected, slice(5))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("estimator", ["unbiased", "iterative"])
@pytest.mark.parametrize("within", ["estimate", "poisson"])
def test_naive_twin(seed, estimator, within):
    book = random_book(seed)
    rows = book["policy"], book["loss"] / book["exposure"], book["exposure"]
    structure, premiums = naive.buhlmann_straub(*rows, estimator == "iterative", within == "poisson")
    fit = price(book, estimator=estimator, within=within)
    for table, expected in ((fit.structure, structure), (fit.premiums, premiums)):
        for name in expected:
            close(values(table, name), expected[name])


def test_premium_and_mse_solve_the_normal_equations():
    book = random_book()
    fit = price(book, structure={"within": 30, "between": 4})
    rows = book["policy"], book["loss"] / book["exposure"], book["exposure"]
    expected = [naive.best_linear_unbiased(*rows, 30, 4, risk) for risk in range(12)]
    close(np.c_[values(fit.premiums, "premium"), values(fit.premiums, "mse")], expected)


def test_no_variance_between_risks():
    book = pl.DataFrame({"policy": [1, 1, 2, 2], "loss": [1, 9, 4, 18], "exposure": [1, 1, 2, 2]})
    for estimator in ("unbiased", "iterative"):
        fit = price(book, estimator=estimator)
        [row] = fit.structure.to_pylist()
        assert (row["between"], row["within"], row["status"]) == (0, 40.5, "no variance between risks")
        close(row["between_raw"], (1 / 3 - 40.5) / (8 / 3))
        close([values(fit.premiums, name) for name in ("z", "premium", "mse")], [[0] * 2, [32 / 6] * 2, [40.5 / 6] * 2])


@pytest.mark.parametrize(("loss", "z"), [([0, 0, 0, 0], 0), ([3, 3, 3, 3], 0), ([1, 1, 3, 3], 1)])
@pytest.mark.parametrize("estimator", ["unbiased", "iterative"])
def test_no_variance_within_risks(loss, z, estimator):
    fit = fc.buhlmann_straub(pl.DataFrame({"r": [1, 1, 2, 2], "x": loss}), risk="r", loss="x", estimator=estimator)
    assert fit.premiums.select(["z", "premium", "mse"]).to_pydict() == {
        "z": [z, z],
        "premium": loss[::2],
        "mse": [0, 0],
    }


def test_iteration_converges_where_credibility_is_tiny():
    random = np.random.default_rng(3)
    weight = random.uniform(0.01, 1, 200_000)
    book = pl.DataFrame({"policy": np.arange(len(weight)), "exposure": weight})
    book = book.with_columns(loss=random.poisson(weight * random.gamma(1, 0.05, len(weight))))
    fit = price(book, within="poisson", estimator="iterative")
    z, mean = values(fit.premiums, "z"), values(fit.premiums, "mean")
    assert 0 < z.max() < 0.1
    close(z @ (mean - values(fit.structure, "collective")) ** 2 / (len(z) - 1), values(fit.structure, "between"), 1e-11)


def test_recovers_the_true_structure():
    fit = price(samples.book(30_000, 8))
    estimates = [values(fit.structure, name)[0] for name in ("collective", "within", "between")]
    close(estimates, [samples.COLLECTIVE, samples.WITHIN, samples.BETWEEN], 0.04)
