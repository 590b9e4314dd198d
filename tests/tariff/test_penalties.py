"""Penalties, against glum and a general optimiser."""

import numpy as np
import polars as pl
import pytest
from glum import GeneralizedLinearRegressor, TweedieDistribution
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import fastcred as fc
from fastcred_kernels import lasso
from policies import dummies, glm, optimum, policies, rates, summary, term
from support import close, outside, values

ROWS = policies().with_row_index("number").with_columns(car=pl.col("number") % 31, policy=pl.col("number") // 3)
CUTS = list(range(22, 80, 4))
BAND = np.searchsorted(CUTS, ROWS["age"], "right")
ONES = np.ones((ROWS.height, 1))


def peer(matrix, rows, loss, alpha, l1_ratio, power=1, **more):
    model = GeneralizedLinearRegressor(
        family=TweedieDistribution(power), link="log", alpha=alpha, l1_ratio=l1_ratio, gradient_tol=1e-10, max_iter=500
    )
    return model.fit(
        matrix, (rows[loss] / rows["exposure"]).to_numpy(), sample_weight=rows["exposure"].to_numpy(), **more
    )


def matrix_of(rows):
    return np.column_stack([dummies(rows["year"]), dummies(rows["car"]), rows["age"], rows["shift"]])


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("family", "power", "loss"), [("poisson", 1, "claims"), ("gamma", 2, "size"), ("tweedie", 1.5, "amount")]
)
def test_glum(l1_ratio, family, power, loss):
    penalty = fc.Penalty(strength=2e-3, l1_ratio=l1_ratio)
    tariff = glm(ROWS, loss=loss, family=family, factors=["year", "car"], numeric=["age", "shift"], penalty=penalty)
    known, ours = peer(matrix_of(ROWS), ROWS, loss, 2e-3, l1_ratio, power), values(tariff.coefficients, "coefficient")
    close(ours, [known.intercept_, *known.coef_], 0, 1e-6)
    assert list(ours[1:] == 0) == list(known.coef_ == 0)
    close(rates(tariff, ROWS), known.predict(matrix_of(ROWS)), 1e-6)
    close(summary(tariff)["deviance"], tariff.validate(ROWS).summary["deviance"][0].as_py(), 1e-11)
    assert tariff.coefficients["std_error"].null_count == tariff.coefficients["p_value"].null_count == len(ours)


def test_interactions_and_an_offset_are_penalised_as_in_glum_and_shown_against_the_base():
    model = {"numeric": "age", "interactions": ["zone:fuel", "fuel:age"], "offset": "shift"}
    tariff = glm(ROWS, **model, penalty=fc.Penalty(2e-3, 0.4))
    fuel, age = dummies(ROWS["fuel"]), ROWS["age"].to_numpy()[:, None]
    matrix = np.hstack(
        [dummies(ROWS["zone"]), fuel, age, dummies(2 * ROWS["zone"].to_numpy() + fuel[:, 1]), fuel * age]
    )
    design, lasso_part = (
        np.hstack([ONES, matrix / np.abs(matrix).max(0)]),
        np.diag(np.append(0, 1 / np.abs(matrix).max(0))),
    )
    shifted = ROWS.with_columns(pl.col("exposure") * pl.col("shift").exp())
    scale = 2e-3 * ROWS["exposure"].sum() / shifted["exposure"].sum()
    known = optimum(design, shifted, 0.4 * scale * lasso_part[1:], np.sqrt(0.6 * scale) * lasso_part[1:])
    close(rates(tariff, ROWS), np.exp(design @ known + ROWS["shift"].to_numpy()), 1e-5)
    close(values(tariff.coefficients, "coefficient")[1:], (lasso_part @ known)[1:], 0, 1e-4)
    assert set(pl.DataFrame(tariff.coefficients).filter(status="base")["relativity"]) == {1}


def test_the_fit_does_not_depend_on_the_base_and_an_unseen_level_gets_the_bases_rate():
    one, other = (glm(ROWS, penalty=0.01, base={"zone": zone}) for zone in (0, 3))
    close(term(one, "zone"), term(other, "zone"), 1e-9)
    close(term(other, "zone", "relativity"), np.exp(term(one, "zone") - term(one, "zone")[3]))
    with pytest.warns(fc.FastcredWarning, match="priced as new"):
        close(rates(other, ROWS.with_columns(zone=9)[:5], unseen="base"), rates(one, ROWS.with_columns(zone=3)[:5]))


def test_a_claim_free_level_is_shrunk_and_not_rated_like_the_base():
    rows = ROWS.with_columns(claims=pl.col("claims") * (pl.col("car") != 5))
    weak, strong = (glm(rows, factors="car", penalty=one) for one in (1e-3, 1e-1))
    assert weak.findings.num_rows == 0
    assert 0 < term(weak, "car", "relativity")[5] < term(strong, "car", "relativity")[5] < 0.9


def test_the_freedom_of_a_ridge_is_the_trace_of_its_hat_matrix():
    tariff, design = glm(ROWS, factors="car", penalty=0.02), np.hstack([ONES, dummies(ROWS["car"])])
    information = design.T * (rates(tariff, ROWS) * ROWS["exposure"].to_numpy()) @ design
    ridge = 0.02 * ROWS["exposure"].sum() * np.diag(np.arange(32) > 0)
    trace = np.trace(np.linalg.solve(information + ridge, information))
    close(summary(tariff)["df_residual"], ROWS.height - trace, 1e-8)
    close(np.nansum(values(tariff.check(ROWS).residuals, "leverage")), trace, 1e-6)


def test_no_strength_is_the_plain_fit():
    close(values(glm(ROWS, penalty=0).coefficients, "std_error"), values(glm(ROWS).coefficients, "std_error"))


@pytest.mark.parametrize("monotone", [False, True])
def test_fused_bands_against_an_optimiser(monotone):
    penalty = fc.Penalty(strength=3e-3, l1_ratio=0.5, fuse="age")
    tariff = glm(
        ROWS, factors="zone", bands={"age": CUTS}, penalty=penalty, monotone={"age": "decreasing"} if monotone else None
    )
    design = np.hstack([ONES, dummies(ROWS["zone"]), dummies(BAND)])
    zones, steps = np.eye(design.shape[1])[1:5], np.diff(np.eye(design.shape[1])[5:], axis=0)
    known = optimum(
        design, ROWS, 3e-3 * np.vstack([zones / 2, steps]), np.sqrt(1.5e-3) * zones, -steps if monotone else None
    )
    close(rates(tariff, ROWS), np.exp(design @ known), 1e-5)
    merged = pl.DataFrame(tariff.rating_table).filter(term="age")
    assert merged.height == 1 + (np.abs(steps @ known) > 1e-6).sum() < 12
    close(rates(fc.Tariff.from_table(tariff.rating_table), ROWS), rates(tariff, ROWS), 1e-13)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_a_constraint_leaves_the_penalty_as_it_is(l1_ratio):
    tariff = glm(
        ROWS, factors=[], bands={"age": CUTS}, monotone={"age": "decreasing"}, penalty=fc.Penalty(2e-3, l1_ratio)
    )
    design = np.hstack([ONES, dummies(BAND)])
    own = np.eye(design.shape[1])[1:]
    known = optimum(
        design,
        ROWS,
        2e-3 * l1_ratio * own if l1_ratio else None,
        np.sqrt(2e-3 * (1 - l1_ratio)) * own,
        -np.diff(own, axis=0),
    )
    close(rates(tariff, ROWS), np.exp(design @ known), 1e-5)


def test_the_path_is_glums_on_the_same_folds():
    strengths = [0.1, 0.03, 0.01, 0.003, 0.001]
    model = {"factors": ["year", "car"], "numeric": ["age", "shift"]}
    tariff = glm(ROWS, **model, penalty=fc.Penalty(strengths, 0.5, folds=4, fold_by="policy"))
    known, matrix = np.zeros(len(strengths)), matrix_of(ROWS)
    for fold in range(4):
        held = (ROWS["policy"] % 4 == fold).to_numpy()
        ratio, weight = (ROWS["claims"] / ROWS["exposure"]).to_numpy()[held], ROWS["exposure"].to_numpy()[held]
        for at, strength in enumerate(strengths):
            fitted = peer(matrix[~held], ROWS.filter(~held), "claims", strength, 0.5).predict(matrix[held])
            known[at] += TweedieDistribution(1).deviance(ratio, fitted, sample_weight=weight)
    close(values(tariff.path, "deviance"), known, 1e-5)
    assert summary(tariff)["strength"] == strengths[known.argmin()] == tariff.settings["penalty"]["strength"]
    assert tariff.coefficients == glm(ROWS, **model, penalty=fc.Penalty(strengths[known.argmin()], 0.5)).coefficients


@pytest.mark.parametrize("penalty", ["cv", fc.Penalty(l1_ratio=1), fc.Penalty(fuse="age", fold_by="policy")])
@pytest.mark.parametrize("model", [{}, {"loss": "big", "family": "normal"}, {"loss": "big", "family": "tweedie"}])
def test_the_path_passes_its_best_strength_in_any_units(penalty, model):
    rows = ROWS.with_columns(big=1e5 * pl.col("amount"))
    tariff = glm(rows, **model, factors=["zone", "car"], bands={"age": CUTS}, penalty=penalty)
    path = pl.DataFrame(tariff.path)
    assert 1 < path["chosen"].arg_max() == path["deviance"].arg_min() < path.height - 2
    assert path["deviance"][0] > 0.97 * summary(tariff)["null_deviance"]


def test_folds_by_a_column_do_not_depend_on_row_order_or_threads(monkeypatch):
    monkeypatch.setattr("fastcred.tariff.rows.reader.BLOCK_ROWS", 100)
    model = {"factors": ["zone", "car"], "penalty": fc.Penalty(l1_ratio=0.5, fold_by="policy")}
    one = glm(ROWS, **model, options=fc.Options(threads=1))
    assert glm(ROWS, **model, options=fc.Options(threads=3)).path == one.path
    close(
        values(glm(ROWS.sample(fraction=1, shuffle=True, seed=1), **model).path, "deviance"),
        values(one.path, "deviance"),
    )


def test_a_penalty_with_a_credibility_term_is_its_fixed_point():
    rows = ROWS.with_columns(claims=pl.col("claims") * (1 + pl.col("car") % 2))
    model = {"bands": {"age": CUTS}, "penalty": fc.Penalty(3e-3, 0.5, fuse="age")}
    tariff = glm(rows, **model, credibility="car")
    held = rows.with_columns(log=np.log(values(tariff.credibility, "relativity"))[rows["car"]])
    close(rates(tariff, rows), rates(glm(held, **model, offset="log"), held), 1e-7)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 25))
def test_the_kernel_against_a_bounded_optimiser(seed, size):
    random = np.random.default_rng(seed)
    root = random.normal(size=(size + 3, size)).cumsum(1)
    matrix, pull, centre = root.T @ root, 5 * random.normal(size=size), random.normal(size=size) / 5
    weights, one_sided = random.exponential(2, size) * (random.random(size) < 0.8), random.random(size) < 0.3
    x = np.abs(random.normal(size=size)) * (random.random(size) < 0.5)
    room = np.empty((size, size)), np.empty(size, np.int64), np.zeros((lasso.SPARE, size))
    assert lasso.minimise(lasso.Problem(matrix, pull, centre, weights, one_sided, 1e-20), x, *room)

    def objective(parts):
        shift = parts[:size] - parts[size:] - centre
        slope = matrix @ shift - pull
        return shift @ matrix @ shift / 2 - pull @ shift + np.tile(weights, 2) @ parts, np.append(
            weights + slope, weights - slope
        )

    bounds = [(0, None)] * size + [(0, 0 if one else None) for one in one_sided]
    known = optimize.minimize(
        objective, np.zeros(2 * size), jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-11}
    )
    assert (x[one_sided] >= 0).all()
    assert objective(np.append(x.clip(0), (-x).clip(0)))[0] <= known.fun + 1e-9
    close(x, known.x[:size] - known.x[size:], 0, 1e-3)


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        ("lasso", "Give 'cv', a strength, or a Penalty"),
        (-1, "from 0 up"),
        ({"l1_ratio": 2}, "from 0 .ridge. to 1"),
        ({"alpha": 1}, "no key 'alpha'"),
        ({"fuse": ["zones"]}, "Did you mean 'zone'"),
        ({"fuse": "fuel"}, "levels of 'fuel'.*have no order.*order="),
        ({"fold_by": "year"}, "5 folds need 5 values of 'year'.*Set folds to 3"),
        ({"fold_by": "polcy"}, "Did you mean 'policy'"),
    ],
)
def test_wrong_penalties(penalty, message):
    with pytest.raises(fc.InputError, match=message):
        glm(ROWS, penalty=penalty)


def test_a_best_strength_at_the_end_of_a_list_is_warned_of():
    with pytest.warns(fc.FastcredWarning, match="The weakest of the strengths, 1, is the best"):
        glm(ROWS, penalty=fc.Penalty([1, 10, 100]))


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.slow
def test_french_motor_with_2007_held_out():
    rows = pl.read_parquet(outside("french_motor.parquet"))
    past, next_year = rows.filter(pl.col("Year") < 2007), rows.filter(Year=2007)
    model = {"loss": "NbClaim", "weight": "Expo", "factors": ["Usage", "VehType", "VehPower"], "unseen": "base"}
    plain, penalised = (fc.glm(past, **model, penalty=one) for one in (None, fc.Penalty(fold_by="IDpol")))
    found = penalised.validate(next_year, against=plain).summary.to_pylist()[0]
    close([100 * found[name] / found["rows"] for name in ("deviance", "against_deviance")], [52.8, 52.8], 0, 0.06)
