from itertools import product

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import book, fit, structure
from naive import linear
from support import case, close, price, values

KNOWN = [
    (one, outer) for one in case("loaded_and_crossed")["cases"] if one["section"] in "45" for outer in one["outputs"]
]
BOOK = book(risks=36).with_columns(third=pl.col("policy") // 12).remove(zone=1, age=2)


def term(digits):
    return ":".join(f"f{digit}" for digit in digits)


@pytest.mark.parametrize(("known", "outer"), KNOWN, ids=[f"{one['name']}-{outer}" for one, outer in KNOWN])
def test_worked_examples(known, outer):
    inputs, expected = known["inputs"], known["outputs"][outer]
    rows, factors = pl.DataFrame(inputs["rows"], inputs["columns"], orient="row"), inputs["columns"][:-2]
    interactions = [term(one) for one in inputs["terms"] if len(one) > 1]
    arguments = {"factors": factors, "ratio": "X", "weight": "w", "interactions": interactions, "estimator": outer}
    result = fc.crossed(rows, **arguments)
    own, cells = structure(result), np.array(expected["cells_levels_z_premium"])
    close([own["within"], own["collective"]], [expected["s2"], expected["m"]], 1e-7)
    for name, raw in expected["b_raw"].items():
        close([own[f"between_{term(name)}_raw"], own[f"between_{term(name)}"]], [raw, max(raw, 0)], 1e-7)
    for name, effects in expected["effects"].items():
        close(pl.DataFrame(result.effects).filter(term=term(name))["effect"], effects, 1e-7, 1e-9)
    grid = pl.DataFrame(cells[:, :-2].astype(int), factors)
    close(values(result.predict(grid), "premium"), cells[:, -1], 1e-7)
    close(
        grid.join(pl.DataFrame(result.premiums), factors, "left", maintain_order="left")["z"].fill_null(0),
        cells[:, -2],
        1e-7,
    )
    fixed = expected["m_fixed_at_weighted_mean"]
    result = fc.crossed(rows, **arguments, structure={"collective": fixed["m"]})
    close(values(result.predict(grid), "premium"), fixed["premiums"], 1e-7)
    assert (own["status"] == "ok") == (min(expected["b_raw"].values()) > 0)


@pytest.mark.parametrize("interactions", [True, False, [("age", "zone")], ["zone:age:third"]])
def test_the_normal_equations(interactions):
    factors = ["zone", "age", "third"]
    result = fit("crossed", BOOK, factors=factors, interactions=interactions)
    own = structure(result)
    variances = {tuple(names): own[f"between_{':'.join(names)}"] for names in result.settings["terms"]}
    grid = pl.DataFrame(list(product([0, 1, 7], [0, 2], [1])), factors, orient="row")
    expected = [linear.of_terms(BOOK, variances, own["within"], cell)[0] for cell in grid.to_dicts()]
    close(values(result.predict(grid), "premium"), expected)
    close(values(result.premiums, "weight") @ values(result.premiums, "premium"), BOOK["loss"].sum())


def test_an_effect_is_its_credibility_times_what_the_others_leave():
    result = fit("crossed", BOOK, interactions=False, structure={"between_zone": 0.1, "between_age": 0.2})
    effects, cells = pl.DataFrame(result.effects), pl.DataFrame(result.premiums).filter(zone=0)
    [own] = effects.filter(term="zone", zone=0).to_dicts()
    left = np.average(cells["mean"] - cells["premium"] + own["effect"], weights=cells["weight"])
    close([own["effect"], own["weight"]], [own["z"] * left, cells["weight"].sum()])


def test_one_factor_is_buhlmann_straub():
    ours = pl.DataFrame(fit("crossed", BOOK, factors="policy").premiums)
    close(ours, pl.DataFrame(price(BOOK).premiums))


@pytest.mark.parametrize("estimator", ["exposure", "equal"])
def test_the_truth_is_recovered(estimator):
    random = np.random.default_rng(0)
    (zone, age), exposure = random.integers(0, 400, (2, 300_000)), random.uniform(1, 5, 300_000)
    mean = random.normal(0, 3, 400)[zone] + random.normal(0, 2, 400)[age] + random.normal(size=(400, 400))[zone, age]
    loss = exposure * random.normal(mean, 2 / np.sqrt(exposure))
    found = structure(
        fit(
            "crossed", pl.DataFrame({"zone": zone, "age": age, "exposure": exposure, "loss": loss}), estimator=estimator
        )
    )
    close([found["between_zone"], found["between_age"]], [9, 4], 0.2)
    close([found["between_zone:age"], found["within"]], [1, 4], 0.05)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (BOOK, {"factors": ["zone", "policy"]}, "nested"),
        (BOOK, {"factors": ["zone", "policy"], "interactions": False}, "nested"),
        (BOOK.filter(age=0), {}, "one level"),
        (BOOK.unique(["zone", "age"]), {}, "one observation per cell"),
        (BOOK.with_columns(loss="zone", exposure=1), {"interactions": False}, "within is not positive"),
        (BOOK, {"interactions": ["zone:aeg"]}, "Did you mean 'age'"),
        (BOOK, {"interactions": ["zone", "age"]}, "two or more factors"),
    ],
)
def test_degenerate_cases_and_wrong_calls(rows, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fit("crossed", rows, **arguments)


def test_a_structure_serves_the_factors_in_another_order():
    first = fit("crossed", book())
    again = fit("crossed", book(), factors=["age", "zone"], structure=first)
    close(pl.DataFrame(again.premiums).sort("zone", "age")["premium"], values(first.premiums, "premium"))
