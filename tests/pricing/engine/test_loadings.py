import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcred as fc
from books import book, fit, quietly, structure
from fastcred.pricing.engine.book.columns import BookColumns, RiskAttribute
from fastcred.pricing.engine.book.statistics import WithCubes
from support import case, cli, close, merged, price, random_book, values

KNOWN = case("loaded_and_crossed")
CASES = {one["name"]: one for one in KNOWN["cases"]}
BOOK = book()
BOTH = pytest.mark.parametrize("loading", [fc.VarianceLoading(0.1), fc.EsscherLoading(0.01)], ids=repr)
pytestmark = pytest.mark.filterwarnings("ignore:.*negative estimate of their variance")


def worked(name, loading):
    own = CASES[name]["inputs"]
    rows = pl.DataFrame(own["rows"], own["columns"], orient="row")
    rows = rows.with_columns(next=np.array(own.get("next_weight", [1] * 5))[rows["contract"] - 1])
    return fc.buhlmann_straub(rows, risk="contract", ratio="X", weight="w", loading=loading), CASES[name]["outputs"]


def loadings(result):
    return values(result.premiums, "loaded_premium") - values(result.premiums, "premium")


@pytest.mark.parametrize(("name", "weight"), [("buhlmann_loaded", None), ("buhlmann_loaded", 1), ("centeno", "next")])
def test_the_variance_principle(name, weight):
    result, known = worked(name, fc.VarianceLoading(0.25, next_weight=weight))
    for ours, theirs in {
        "premium": "P_j",
        "variance_z": "c_j",
        "variance": "sigma2_j",
        "loaded_premium": "H_j",
    }.items():
        close(values(result.premiums, ours), known[theirs], 1e-7)
    close(values(result.premiums, "fluctuation_loading"), 0.25 * (1 - np.array(known["z_j"])) * known["a_raw"], 1e-6)
    own = structure(result)
    close([own["variance_within"] / 2, own["variance_between_raw"]], [known["q"], known["phi_raw"]], 1e-7)


def test_renewal_rows_bring_their_own_weight():
    result, known = worked("centeno", fc.VarianceLoading(0.25))
    renewed = result.predict(pl.DataFrame({"contract": [1, 2, 3, 4, 5, 6], "w": [4, 8, 2, 2, 3, 5]}))
    new = known["m"] + 0.25 * (known["s2"] / 5 + known["a_raw"])
    close(values(renewed, "loaded_premium"), [*known["H_j"], new], 1e-7)
    close(values(result.premiums, "next_weight"), [14 / 5, 6, 9 / 5, 2, 2])
    with pytest.warns(fc.FastcredWarning, match="1 rows have no 'w' above 0"):
        assert result.predict(pl.DataFrame({"contract": [1], "w": [0]}))["loaded_premium"].null_count == 1


def test_the_published_loadings():
    known, shape = KNOWN["published_summary_check"], np.array([1, -1] * 3) * np.sqrt(5 / 6)
    ratios = np.array(known["X_j"])[:, None] + np.sqrt(known["S_j"])[:, None] * shape
    rows = pl.DataFrame({"risk": np.arange(5).repeat(6), "x": ratios.ravel()})
    result = fc.buhlmann_straub(rows, risk="risk", ratio="x", loading=fc.VarianceLoading(0.25, credibility=known["c"]))
    close(100 * loadings(result) / values(result.premiums, "premium"), known["published_loading_percent"], 0, 0.02)


def test_esscher():
    result, known = worked("esscher", fc.EsscherLoading(0.02))
    close(values(result.premiums, "variance_raw"), known["V_raw_j"], 1e-7)
    close(values(result.premiums, "loaded_premium"), known["H_j"], 1e-7)
    own = structure(result)
    close(
        [own["within_skew"], own["between_skew"], own["collective_square"]],
        [known[x] for x in ("s12", "a12", "M")],
        1e-7,
    )
    close(
        values(result.predict(pl.DataFrame({"contract": [9]})), "loaded_premium"), known["m"] + 0.02 * known["M"], 1e-7
    )


@pytest.mark.parametrize("estimator", ["buhlmann-gisler", "ohlsson", "iterative"])
def test_esscher_in_a_hierarchy_is_the_slope_of_the_semilinear_premium(estimator):
    def priced(rows, **arguments):
        return quietly("hierarchical", rows, estimator=estimator, **arguments)

    def tilted(rows, h):
        ratio = pl.col("loss") / pl.col("exposure") - 30
        return priced(rows.with_columns(loss=pl.col("exposure") * (ratio + h * ratio**2)))

    balanced = book(3, 48, kept=1).with_columns(loss=pl.col("loss") / pl.col("exposure"), exposure=1.0)
    result = priced(balanced, loading=fc.EsscherLoading(1))
    slope = (
        values(tilted(balanced, 1e-6).premiums, "premium") - values(tilted(balanced, -1e-6).premiums, "premium")
    ) / 2e-6
    close(values(result.premiums, "variance_raw"), slope - (values(result.premiums, "premium") - 30) ** 2, 1e-6)
    # Without balance only the lowest variance has that slope, since the means keep their weights.
    own, up, down = (
        structure(x) for x in (priced(BOOK, loading=fc.EsscherLoading(1)), tilted(BOOK, 1e-6), tilted(BOOK, -1e-6))
    )
    skew = own["between_policy_skew"] + 2 * (own["collective"] - 30) * own["between_policy"]
    close(skew, (up["between_policy"] - down["between_policy"]) / 4e-6, 1e-6)


@BOTH
@pytest.mark.parametrize(("plain", "nested"), [("unbiased", "ohlsson"), ("iterative", "iterative")])
def test_one_level_is_buhlmann_straub(loading, plain, nested):
    one = fit("hierarchical", BOOK, levels="policy", estimator=nested, loading=loading)
    close(pl.DataFrame(one.premiums), pl.DataFrame(price(BOOK, estimator=plain, loading=loading).premiums))


@pytest.mark.parametrize("loading", [fc.VarianceLoading(1), fc.EsscherLoading(1)], ids=repr)
def test_the_loading_is_the_variance_of_next_period_around_the_premium(loading):
    random, policy = np.random.default_rng(0), np.arange(30_000).repeat(5)
    mean = 50 + random.normal(0, 2, 10_000)[policy // 3] + random.normal(0, 1.5, 30_000)[policy]
    rows = pl.DataFrame({"zone": policy // 3, "policy": policy, "loss": random.normal(mean, 3)})
    result = fc.hierarchical(rows, levels=["zone", "policy"], loss="loss", estimator="ohlsson", loading=loading)
    close(loadings(result).mean(), 9 + np.mean((mean[::5] - values(result.premiums, "premium")) ** 2), 0.02)
    with pytest.warns(fc.FastcredWarning, match="has not seen"):
        new = result.predict(pl.DataFrame({"zone": [*range(10_000), -1], "policy": [0, *[-1] * 10_000]}))
    added = values(new, "loaded_premium") - values(new, "premium")
    close([added[:-1].mean(), added[-1]], [9 + 2.25 + 1 / (1 / 4 + 3 / 4.05), 9 + 2.25 + 4], 0.03)


@BOTH
@given(seed=st.integers(0, 999))
def test_shift_order_and_batch(loading, seed):
    rows = random_book(seed)
    alone = price(rows, loading=loading, period="year")
    moved = rows.with_columns(pl.col("loss") + 1e6 * pl.col("exposure")).reverse()
    close(loadings(price(moved, loading=loading)), loadings(alone), 1e-6, 1e-8)
    both = pl.concat([rows.with_columns(line=0), random_book(seed + 1).with_columns(line=1)])
    batch = price(both, by="line", loading=loading, options=fc.Options(threads=3))
    assert pl.DataFrame(batch.premiums).filter(line=0).drop("line").equals(pl.DataFrame(alone.premiums))


@BOTH
def test_a_stored_structure_gives_the_same_loadings(loading, tmp_path):
    result = fit("hierarchical", BOOK, loading=loading)
    result.write(tmp_path / "out", "csv")
    close(loadings(fit("hierarchical", BOOK, loading=loading, structure=tmp_path / "out")), loadings(result))
    assert "loaded_premium" not in fit("hierarchical", BOOK, structure=result).premiums.column_names
    renewed = fc.load(tmp_path / "out").predict(pl.DataFrame(result.premiums)[:, :3])
    close(values(renewed, "loaded_premium"), values(result.premiums, "loaded_premium"))


def test_cubes_and_attributes_merge_far_from_zero():
    rows = BOOK.with_columns(ratio=pl.col("loss") / pl.col("exposure") + 1e8)
    columns, attribute = (
        BookColumns.checked(risk="policy", ratio="ratio", weight="exposure"),
        RiskAttribute("x", "rate"),
    )
    summary = merged([rows[:70], rows[70:]], columns, WithCubes(), attribute=attribute)
    order, weight, ratio = summary.keys.levels()[-1].order, pl.col("exposure"), pl.col("ratio") - 1e8
    cubes = (weight * (ratio - weight.dot(ratio) / weight.sum()) ** 3).sum()
    known = rows.group_by("policy").agg(cubes=cubes, x=weight.dot("x") / weight.sum()).sort("policy")
    close(summary.columns(order, fc.Options())[4], known["cubes"], 1e-5, 1e-4)
    close(summary.attributes(order)[0], known["x"])


def test_the_floor_is_reported():
    with pytest.warns(fc.FastcredWarning, match="negative estimate of their variance"):
        result = price(BOOK, loading=fc.EsscherLoading(1), structure={"between": 20, "between_skew": 9e3})
    negative = values(result.premiums, "variance_raw") < 0
    assert structure(result)["floored"] == negative.sum() > 0
    assert not loadings(result)[negative].any()


def test_against_a_prior():
    result = price(BOOK.with_columns(rate=4.0), prior="rate", loading=fc.VarianceLoading(0.4))
    rows = pl.DataFrame({"policy": [0, 99], "exposure": [2, 3], "rate": 4.0})
    plain = price(BOOK, loading=fc.VarianceLoading(0.1)).predict(rows)
    close(values(result.predict(rows), "loaded_premium"), values(plain, "loaded_premium"))
    assert "loaded_relativity" in result.premiums.column_names


@BOTH
def test_empty_risks_and_failed_portfolios(loading):
    empty = BOOK[:1].with_columns(policy=99, loss=0.0, exposure=0.0).cast(BOOK.schema)
    rows = pl.concat([BOOK.with_columns(line=0), empty.with_columns(line=0), BOOK[:1].with_columns(line=1)])
    with pytest.warns(fc.FastcredWarning, match="a single risk"):
        result = price(rows, by="line", loading=loading)
    own = structure(price(BOOK, loading=loading))
    close(loadings(result)[-2:], [own["process_loading"] + own["fluctuation_loading"], np.nan])
    close(loadings(price(BOOK.with_columns(loss=0.0), loading=loading)), 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fc.VarianceLoading(-1), "alpha must be from 0 up"),
        (lambda: fc.VarianceLoading(1, credibility=2), "credibility must be from 0 to 1"),
        (lambda: fc.VarianceLoading(1, next_weight="exposure"), "differs between the rows of the risk"),
        (lambda: 0.25, "loading takes VarianceLoading"),
    ],
)
def test_wrong_calls(make, message):
    with pytest.raises(fc.InputError, match=message):
        price(BOOK, loading=make())


def test_the_command_line(tmp_path):
    BOOK.write_parquet(tmp_path / "book.parquet")
    flags = ["price", tmp_path / "book.parquet", *["--risk", "policy", "--loss", "loss", "--weight", "exposure"]]
    done = cli(*flags, "--format", "json", "--loading", "variance:0.25,next_weight=3")
    assert json.loads(done.stdout) == price(BOOK, loading=fc.VarianceLoading(0.25, 3)).premiums.to_pylist()
    assert "It takes h" in cli(*flags, "--loading", "esscher").stderr
