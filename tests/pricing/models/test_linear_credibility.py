import json

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, HISTORY, book
from support import case, cli, close, price, values

KNOWN = case("textbook")
BOOK = book()


def single(observed, **arguments):
    rows = pl.DataFrame({"id": 1, "t": arguments.pop("t", range(1, len(observed) + 1)), "x": observed})
    rows = rows.with_columns(w=pl.Series(arguments.pop("w", [1] * len(observed))))
    return fc.linear_credibility(rows, risk="id", period="t", ratio="x", weight="w", **arguments)


def test_equal_correlations():
    known = KNOWN["equicorrelated"]
    result = single(known["observed"], means=10, covariance=4 * (0.3 + 0.7 * np.eye(4)))
    close([values(result.premiums, name)[0] for name in ("z", "premium")], [known["z"], known["premium"]])


def test_weights_and_a_gap():
    known, lags = KNOWN["evolutionary"], np.abs(np.subtract.outer(range(6), range(6)))
    result = single(
        known["ratio"], t=known["period"], w=known["weight"], means=1, covariance=0.3 * 0.8**lags, within=1.2
    )
    close(values(result.coefficients, "coefficient"), known["coefficients"])
    assert result.coefficients["t"].to_pylist() == known["period"]
    close([values(result.premiums, name)[0] for name in ("premium", "mse")], [known["premium"], known["mse"]])


def test_overlapping_components():
    known = KNOWN["overlapping_counts"]
    components = [
        ([one for one in (start, start + lag) if 1 <= one <= 6], known["lag_mean"][lag], known["lag_variance"][lag])
        for lag in range(3)
        for start in range(1 - lag, 7)
    ]
    result = single(known["counts"], components=components)
    close(values(result.coefficients, "coefficient"), known["coefficients"], 1e-8)
    close([values(result.premiums, name)[0] for name in ("premium", "mse")], [known["forecast"], known["mse"]])


@pytest.mark.parametrize("within", [0, 5])
def test_any_means_and_covariances_against_a_dense_solve(within):
    random = np.random.default_rng(0)
    root, means = random.normal(size=(9, 12)), random.normal(30, 2, 9)
    matrix, periods = root @ root.T, [*range(2010, 2018), 2025]
    result = fc.linear_credibility(
        BOOK, **AMOUNTS, **HISTORY, means=means, covariance=matrix, within=within, periods=periods
    )
    for rows, premium in zip(
        BOOK.sort("policy").partition_by("policy"), values(result.premiums, "premium"), strict=True
    ):
        at, weight = rows["year"].to_numpy() - 2010, rows["exposure"].to_numpy()
        own = np.linalg.solve(matrix[np.ix_(at, at)] + np.diag(within / weight), matrix[at, -1])
        close(premium, means[-1] + own @ (rows["loss"].to_numpy() / weight - means[at]))
    with pytest.warns(fc.FastcredWarning, match="not the one that was priced"):
        renewed = result.predict(pl.DataFrame({"policy": [99, 0], "year": [2025, 2018]}))
    close(values(renewed, "premium"), [means[-1], np.nan])


def test_a_constant_covariance_is_buhlmann_straub():
    known = {"collective": 30, "within": 9, "between": 20}
    result = fc.linear_credibility(BOOK, **AMOUNTS, **HISTORY, means=30, covariance=np.full((9, 9), 20), within=9)
    close(pl.DataFrame(result.premiums), pl.DataFrame(price(BOOK, structure=known).premiums))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"means": 1, "covariance": [[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]}, "not positive definite"),
        ({"means": 1, "covariance": np.ones((3, 3))}, "not positive definite"),
        ({"means": 1, "covariance": np.tri(3)}, "not symmetric"),
        ({"means": [1, 2], "covariance": np.eye(3)}, "must be square"),
        ({"means": 1, "covariance": np.eye(2)}, "has rows of period 1, but the covariances are for 1 periods from 2"),
        ({"means": 1, "covariance": np.eye(3), "periods": [2, 1, 3]}, "in order of time"),
        ({"covariance": np.eye(3)}, "both means and covariance"),
        ({"components": [(1, 2)]}, "components takes"),
        ({}, "exactly one of"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        single([1, 2], **arguments)


def test_a_structure_by_portfolio_on_the_command_line(tmp_path):
    rows, lags = BOOK.with_columns(line=pl.col("zone") % 2), np.abs(np.subtract.outer(range(9), range(9)))
    known = {"line": [0, 1], "means": [30, 35], "covariance": [0.5**lags, 0.9**lags]}
    result = fc.linear_credibility(rows, **AMOUNTS, **HISTORY, by="line", structure=known)
    alone = fc.linear_credibility(rows.filter(line=1), **AMOUNTS, **HISTORY, means=35, covariance=0.9**lags)
    assert pl.DataFrame(result.premiums).filter(line=1).drop("line").equals(pl.DataFrame(alone.premiums))
    rows.write_parquet(tmp_path / "book.parquet")
    result.write(tmp_path / "out", "csv")
    flags = (
        "--model linear-credibility --risk policy --period year --loss loss --weight exposure --by line --format json"
    )
    done = cli("price", tmp_path / "book.parquet", *flags.split(), "--structure", tmp_path / "out")
    assert json.loads(done.stdout) == fc.load(tmp_path / "out").premiums.to_pylist() == result.premiums.to_pylist()
