import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, book, fit, structure
from naive import linear, models
from support import CASES, case, close, price, values

ESTIMATORS = pytest.mark.parametrize("estimator", ["buhlmann-gisler", "ohlsson", "iterative"])
LEVELS, BOOK = ["zone", "age", "policy"], book(risks=30)


@ESTIMATORS
def test_actuar(estimator):
    known = case("hachemeister")[f"hierarchical_{estimator.replace('-', '_')}"]
    columns = {"levels": ["cohort", "state"], "ratio": "ratio", "weight": "weight"}
    result, rtol = fc.hierarchical(CASES / "hachemeister.csv", **columns, estimator=estimator), 1e-9
    rtol = 1e-7 if estimator == "iterative" else rtol  # actuar stops early
    states = result.premiums.sort_by("state")
    found = structure(result) | {name: values(states, name) for name in ("premium", "z")}
    for name, expected in known.items():
        close(values(result.levels["cohort"], "premium") if name == "cohort_premium" else found[name], expected, rtol)


@ESTIMATORS
def test_variances_where_labels_recur_and_some_parents_have_one_child(estimator):
    rows = book(risks=20)
    found = structure(fit("hierarchical", rows, estimator=estimator))
    names = ["within", *(f"between_{level}" for level in LEVELS)]
    close([found[name] for name in names], models.jewell(rows, LEVELS, estimator))


@pytest.mark.parametrize("given", [{}, {"collective": 25, "between_age": 0}, {"between_policy": 0, "between_zone": 2}])
def test_every_level_solves_the_normal_equations(given):
    result = fit("hierarchical", BOOK, structure=given or None)
    own = structure(result)
    variances = {tuple(LEVELS[: i + 1]): own[f"between_{level}"] for i, level in enumerate(LEVELS)}
    for table in result.levels.values():
        for row in table.to_pylist()[:5]:
            cell = {level: row[level] for level in LEVELS if level in row}
            expected = linear.of_terms(BOOK, variances, own["within"], cell, given.get("collective"))
            close([row["premium"], row["mse"]], expected)
        close(values(table, "weight").sum(), BOOK["exposure"].sum())


@pytest.mark.parametrize(("ours", "theirs"), [("buhlmann-gisler", "unbiased"), ("iterative", "iterative")])
@pytest.mark.parametrize("within", ["estimate", "poisson"])
def test_one_level_is_buhlmann_straub(ours, theirs, within):
    one = fc.hierarchical(BOOK, levels="policy", estimator=ours, within=within, **AMOUNTS)
    close(pl.DataFrame(one.premiums), pl.DataFrame(price(BOOK, estimator=theirs, within=within).premiums), 1e-12)


@ESTIMATORS
def test_the_truth_is_recovered(estimator):
    random, row = np.random.default_rng(0), np.arange(100_000)
    keys, exposure = {"zone": row // 100, "age": row // 20 % 5, "policy": row // 4}, random.uniform(1, 5, len(row))
    mean = sum(random.normal(0, spread, len(row))[row // size] for size, spread in ((100, 3), (20, 2), (4, 1.5)))
    rows = pl.DataFrame({**keys, "exposure": exposure, "loss": exposure * random.normal(mean, 2 / np.sqrt(exposure))})
    found = structure(fit("hierarchical", rows, period=None, estimator=estimator))
    close([found[f"between_{level}"] for level in LEVELS] + [found["within"]], [9, 4, 2.25, 4], 0.1)


def test_an_unseen_risk_gets_its_nearest_ancestor():
    result = fit("hierarchical", BOOK)
    rows = pl.DataFrame({"zone": [0, 0, 0, 9], "age": [0, 0, 9, 0], "policy": [0, 1, 0, 0]})
    expected = [result.levels[level]["premium"][0].as_py() for level in LEVELS[::-1]]
    assert result.predict(rows)["premium"].to_pylist() == [*expected, structure(result)["collective"]]


def test_a_level_without_variance_is_named():
    twins = pl.concat([BOOK.with_columns(top=top) for top in (0, 1)])
    found = structure(fit("hierarchical", twins, levels=["top", "policy"]))
    assert (found["status"], found["between_top"], found["between_top_raw"] < 0) == (
        "no variance at level top",
        0,
        True,
    )
    alone = fit("hierarchical", BOOK.with_columns(top=1), levels=["top", "policy"])
    assert structure(alone)["status"] == "no variance at level top"
    close(values(alone.premiums, "premium"), values(price(BOOK).premiums, "premium"))
