import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import book, fit, structure
from naive import linear, models
from support import case, close, values

KNOWN = case("textbook")["overlapping_counts"]
COMPONENTS = {name: KNOWN[name] for name in ("lag_mean", "lag_variance")}


def counts(table):
    policy, year = np.indices(np.shape(table))
    return pl.DataFrame({"policy": policy.ravel(), "year": year.ravel(), "loss": np.ravel(table), "exposure": 1})


@pytest.mark.parametrize("given", [COMPONENTS, {"collective": 0.9, "autocovariance": KNOWN["autocovariance"]}])
def test_textbook(given):
    result = fit("counts", counts([KNOWN["counts"]]), structure=given, max_lag=None)
    close(pl.DataFrame(result.premiums).select("premium", "mse").row(0), [KNOWN["forecast"], KNOWN["mse"]])
    close(values(result.coefficients, "coefficient"), KNOWN["coefficients"])
    for ours, theirs in (("collective", "mean"), *((name, name) for name in ("autocovariance", "intercept", "mse"))):
        close(structure(result)[ours], KNOWN[theirs])


@pytest.mark.parametrize("weighted", [False, True])
def test_gaps_lapses_and_exposure_solve_the_normal_equations(weighted):
    rows = book(risks=60, kept=0.6).with_columns(
        pl.col("loss") // 40, exposure=pl.col("exposure") / 3 if weighted else 1
    )
    q, expected = np.pad(KNOWN["autocovariance"], (0, 9)), []
    for t, x, w in models.histories(rows):
        t, w, ones = np.append(t, 2018), np.append(w, max(w[-1], 1)), np.ones((len(x), 1))
        joint = q[np.abs(t[:, None] - t)] / np.maximum(w[:, None], w)
        expected.append(
            linear.predict(x, joint[:-1, :-1], joint[-1, :-1], joint[-1, -1], ones, ones[0], np.array([0.9]))
        )
    close(pl.DataFrame(fit("counts", rows, structure=COMPONENTS).premiums).select("premium", "mse"), expected)


def test_the_truth_is_recovered():
    random, table = np.random.default_rng(0), np.zeros((40_000, 10))
    for lag, (mean, variance) in enumerate(zip(*COMPONENTS.values(), strict=True)):
        claims = random.poisson(random.gamma(mean**2 / variance, variance / mean, (len(table), 10 + lag)))
        table += claims[:, :10] + (claims[:, lag:] if lag else 0)
    found = structure(fit("counts", counts(table)))
    close([found["collective"], *found["autocovariance"]], [0.9, *KNOWN["autocovariance"]], 0.01, 0.005)
    assert found["status"] == "ok"


def test_estimates_are_kept_positive_definite():
    found = structure(fit("counts", counts([[0] * 30, [4] * 30])))
    q = np.pad(found["autocovariance"], (0, 200))
    assert (found["status"], found["autocovariance_raw"]) == ("autocovariance adjusted", [4, 4, 4])
    assert np.linalg.eigvalsh(q[np.abs(np.subtract(*np.indices((200, 200))))]).min() > 0


def test_only_the_next_period_is_predicted():
    result = fit("counts", counts([KNOWN["counts"]]), structure=COMPONENTS)
    with pytest.warns(fc.FastcredWarning, match="1 of 3 rows"):
        priced = result.predict(pl.DataFrame({"policy": [0, 1, 0], "year": [5, 5, 6]}))
    close(values(priced, "premium"), [KNOWN["forecast"], 0.9, np.nan])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_lag": 5}, "no pair of periods"),
        ({"structure": {"autocovariance": [1, 0.9, 0]}}, "not positive definite"),
        ({"structure": {"lag_mean": [1, 1, 1]}}, "together"),
        ({"structure": COMPONENTS, "max_lag": 1}, "equally long"),
        ({"structure": COMPONENTS | {"collective": 2}}, "imply another"),
        ({"period": None}, "Name a period column"),
    ],
)
def test_degenerate_cases_and_wrong_calls(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fit("counts", counts([KNOWN["counts"]]), **arguments)


def test_a_negative_covariance_becomes_zero():
    rows = pl.DataFrame({"id": [1, 1, 1, 2, 2, 2], "t": [1, 2, 3] * 2, "k": [0, 2, 0, 1, 0, 1]})
    result = fc.evolutionary_counts(rows, risk="id", period="t", loss="k")
    assert (structure(result)["status"], structure(result)["autocovariance"][1]) == ("autocovariance adjusted", 0)
    close(values(result.premiums, "premium"), 2 / 3)
