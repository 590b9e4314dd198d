"""Splines against SciPy and statsmodels, and monotone terms against a general optimiser."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression

import fastcred as fc
from policies import dummies, free, glm, optimum, policies, rates, summary, term
from support import close, values

ROWS = policies()
AGE, EXPOSURE = ROWS["age"].to_numpy(), ROWS["exposure"].to_numpy()
CUTS = list(range(22, 80, 4))


def basis(x, inner, data=AGE):
    knots = np.pad([data.min(), *inner, data.max()], 3, "edge")
    return BSpline.design_matrix(np.clip(x, data.min(), data.max()), knots, 3).toarray()


def peer(design):
    return sm.GLM(ROWS["claims"].to_numpy(), design, sm.families.Poisson(), exposure=EXPOSURE).fit(tol=1e-13)


@pytest.mark.parametrize("freedom", [3, 4, 7])
def test_a_spline_has_scipys_basis_at_weighted_quantiles(freedom):
    tariff = glm(ROWS, factors="zone", numeric="shift", splines={"age": freedom}, base="first")
    inner = np.quantile(AGE, np.arange(1, freedom - 2) / (freedom - 2), weights=EXPOSURE, method="inverted_cdf")
    assert tariff.settings["splines"] == {"age": list(inner)}
    others = np.column_stack([np.ones(len(AGE)), dummies(ROWS["zone"])[:, 1:], ROWS["shift"]])
    known = peer(np.hstack([others, basis(AGE, inner)[:, 1:]]))
    close(free(tariff).select("coefficient", "std_error"), np.column_stack([known.params, known.bse]), 1e-6)
    close([summary(tariff)[name] for name in ("deviance", "aic")], [known.deviance, known.aic])
    ages = np.linspace(-20, 120, len(AGE))
    close(
        rates(tariff, ROWS.with_columns(age=ages)), known.predict(np.hstack([others, basis(ages, inner)[:, 1:]])), 1e-7
    )


def test_two_splines_and_their_curves_against_the_base():
    tariff = glm(ROWS, factors=[], splines={"age": [30, 50], "shift": 3}, base={"age": 40})
    shift = ROWS["shift"].to_numpy()
    known = peer(np.hstack([basis(AGE, [30, 50]), basis(shift, [], shift)[:, 1:]]))
    close(rates(tariff, ROWS), known.fittedvalues / EXPOSURE, 1e-7)
    curve = pl.DataFrame(tariff.curves).filter(term="age")
    contrast = np.pad(basis(curve["value"].to_numpy(), [30, 50]) - basis([40.0], [30, 50]), ((0, 0), (0, 3)))
    error = np.sqrt((contrast @ known.cov_params() * contrast).sum(1))
    close(curve["relativity"], np.exp(contrast @ known.params), 1e-7)
    close(curve["coefficient_upper"] - curve["coefficient"], 1.959964 * error, 1e-6, 1e-9)
    close(curve.filter(value=40)["weight"], EXPOSURE[np.rint(AGE) == 40].sum())
    close(curve["weight"].sum(), EXPOSURE.sum())
    at_base = pl.DataFrame({"age": [40], "shift": [tariff.settings["base"]["shift"]]})
    close(rates(tariff, at_base), term(tariff, "intercept", "relativity"))
    assert tariff.check(ROWS).type3["df"].to_pylist() == [5, 3]


@pytest.mark.parametrize("way", ["increasing", "decreasing"])
def test_monotone_bands_alone_are_the_isotonic_regression(way):
    tariff, bands = (
        glm(ROWS, factors=[], bands={"age": CUTS}, monotone={"age": way}),
        np.searchsorted(CUTS, AGE, "right"),
    )
    weight = np.bincount(bands, EXPOSURE)
    known = isotonic_regression(
        np.bincount(bands, ROWS["claims"]) / weight, weights=weight, increasing=way == "increasing"
    )
    close(rates(tariff, ROWS), known.x[bands], 1e-9)
    assert summary(tariff)["df_residual"] == len(AGE) - (len(known.blocks) - 1)
    assert np.isnan(term(tariff, "age", "std_error")).all()


def test_a_monotone_spline_and_factor_against_an_optimiser():
    tariff = glm(ROWS, splines={"age": [30, 40, 50, 60, 70]}, monotone={"age": "decreasing", "year": "increasing"})
    parts = [
        basis(AGE, [30, 40, 50, 60, 70]),
        dummies(ROWS["year"]),
        dummies(ROWS["zone"])[:, 1:],
        dummies(ROWS["fuel"])[:, 1:],
    ]
    design = np.hstack(parts)
    own = np.eye(design.shape[1])
    known = optimum(design, ROWS, rising=np.vstack([-np.diff(own[:9], axis=0), np.diff(own[9:12], axis=0)]))
    close(rates(tariff, ROWS), np.exp(design @ known), 1e-5)
    assert (np.diff(values(tariff.curves, "relativity")) <= 1e-15).all()
    assert np.isfinite(term(tariff, "fuel", "std_error")).any()


@pytest.mark.parametrize("model", [{}, {"loss": "size", "family": "gamma", "link": -1}, {"std_errors": "robust"}])
def test_a_constraint_that_does_not_bind_changes_nothing(model):
    plain, held = (
        glm(ROWS, **model, numeric="age", monotone=one) for one in (None, {"zone": "increasing", "age": "decreasing"})
    )
    for name in ("coefficient", "std_error"):
        close(values(held.coefficients, name), values(plain.coefficients, name), 1e-6, 1e-12)
    close(
        [summary(held)[name] for name in ("deviance", "aic")],
        [summary(plain)[name] for name in ("deviance", "aic")],
        1e-7,
    )


def test_a_slope_against_its_constraint_is_0():
    close(rates(glm(ROWS, numeric="age", monotone={"age": "increasing"}), ROWS), rates(glm(ROWS), ROWS), 1e-8)


def test_levels_without_weight_or_claims_stay_in_order():
    rows = ROWS.filter(~pl.col("age").is_between(40, 50)).with_columns(
        claims=pl.col("claims") * (pl.col("age") < 78) * ~pl.col("age").is_between(60, 61)
    )
    with pytest.warns(fc.FastcredWarning, match="Joined to its neighbour"):
        tariff = glm(rows, bands={"age": [10, 40, 50, 60, 61, 78]}, monotone={"age": "decreasing"})
    own = term(tariff, "age", "relativity")
    assert tariff.findings["level"].to_pylist() == ["(-inf, 10)", "[40, 50)", "[78, inf)"]
    assert (np.diff(own) <= 0).all()
    assert own[-1] == own[-2] > 0.3


def test_the_order_of_levels_comes_from_numbers_types_or_the_user(tmp_path):
    names = ["small", "medium", "large", "huge"]
    expected = term(glm(ROWS, monotone={"zone": "decreasing", "year": "increasing"}), "year")
    text = pl.Series(["small", "medium", "large"])[ROWS["year"] - 2020]
    numbers = ROWS.with_columns(year=pl.Series([9.5, 10.5, 100.5])[ROWS["year"] - 2020])
    numbers.write_csv(tmp_path / "rows.csv")
    for rows, order in [
        (ROWS.with_columns(year=text), {"year": names}),
        (ROWS.with_columns(year=text.cast(pl.Enum(names))), None),
        (ROWS.to_pandas().assign(year=pd.Categorical(text.to_list(), names, ordered=True)), None),
        (tmp_path / "rows.csv", None),
    ]:
        close(
            term(glm(rows, monotone={"zone": "decreasing", "year": "increasing"}, order=order), "year"),
            expected,
            1e-7,
            1e-12,
        )


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(1e-3, 1e6), st.floats(-1e4, 1e4))
def test_a_monotone_spline_balances_and_ignores_units_and_row_order(seed, scale, shift):
    rows, model = policies(seed, 400), {"splines": {"age": 5}, "monotone": {"age": "decreasing"}}
    moved = rows.with_columns((pl.col("age") + shift) * scale).reverse()
    own = rates(glm(rows, **model), rows)
    close(own @ rows["exposure"].to_numpy(), rows["claims"].sum())
    close(rates(glm(moved, **model), moved)[::-1], own, 1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"splines": {"year": 3}}, "spline of 'year'.*needs 4 distinct values.*has 3. Name it in factors"),
        ({"splines": {"trials": 6}}, "'trials'.*Ask for at most 4"),
        ({"splines": {"age": 2}}, "for 'age'.*from 3"),
        ({"splines": {"age": [10, 40]}}, "knot 10 of 'age' is not inside"),
        ({"splines": ["age"]}, "splines maps columns"),
        ({"splines": {"age": 4}, "numeric": "age"}, "Name each column once"),
        ({"splines": {"age": 4}, "interactions": ["age:fuel"]}, "spline of 'age' cannot be in an interaction"),
        ({"monotone": {"fuel": "increasing"}}, "levels of 'fuel'.*have no order"),
        ({"monotone": {"fuel": "increasing"}, "order": {"fuel": ["diesel"]}}, "order lacks 'petrol' for 'fuel'"),
        ({"monotone": {"zone": "rising"}}, "for 'zone'.*'increasing'"),
        ({"monotone": {"zone": "increasing"}, "interactions": ["zone:fuel"]}, "'zone' cannot be kept monotone"),
    ],
)
def test_what_cannot_be_met(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        glm(ROWS, **arguments)


def test_knots_that_fall_together_are_warned_of():
    with pytest.warns(fc.FastcredWarning, match="'age' has 4 degrees of freedom, not 6"):
        glm(ROWS.with_columns(pl.col("age").clip(70)), splines={"age": 6})


def test_text_is_ordered_as_dates_and_not_guessed_where_points_may_mark_thousands():
    def fit(labels, **more):
        rows = ROWS.with_columns(step=pl.Series(labels)[(ROWS["age"] // 25 % 3).cast(int)])
        return rates(glm(rows, factors="step", monotone={"step": "decreasing"}, **more), rows)

    known, amounts = fit([1, 2, 3]), ["500", "1.000", "2.500"]
    close(fit(["2023-01-13", "2023-06-13", "2024-01-01"]), known)
    close(fit(amounts, order={"step": amounts}), known)
    with pytest.raises(fc.InputError, match="between thousands"):
        fit(amounts)
