"""The target of [rebalance] holds for what a job charges."""

import polars as pl
import pytest

import fastcred as fc
from fastcred.jobs.check import check_job
from fastcred.jobs.explain import explain
from nightly import Night
from support import close, random_book, values

BOOK = random_book(1, 24, 5).with_columns(line=pl.col("policy") % 2, zone=pl.col("policy") % 3, premium=900.0)
COLUMNS = {"loss": "loss", "weight": "exposure"}
TARIFF = {"data": "book", **COLUMNS, "family": "tweedie", "factors": ["zone"]}
RENEWALS = BOOK.unique("policy", maintain_order=True).select("policy", "line", "zone", "exposure")
TARGET = 2 * BOOK["loss"].sum()


@pytest.fixture
def night(tmp_path):
    RENEWALS.write_csv(tmp_path / "renewals.csv")
    return Night(tmp_path).add("1.parquet", BOOK)


def plan(night, price=(), **sections):
    rebalance = {"total": TARGET, "data": "renewals.csv"}
    usual = {"glm": TARIFF, "rebalance": rebalance, "renewals": {"data": "renewals.csv"}}
    return night.plan({"prior": "glm", **dict(price)}, **usual | sections)


def charged(rows, weight="exposure"):
    rows = pl.DataFrame(rows)
    return (rows[:, -1] * rows[weight]).sum()


@pytest.mark.parametrize(
    "price",
    [
        {},
        {"by": "line"},
        {"loading": {"name": "variance", "alpha": 0.1}},
        {"structure": {"collective": 1, "within": 5, "between": 0.1}},
        {"model": "evolutionary"},
        {"model": "auto"},
    ],
)
def test_the_renewals_are_charged_the_target_and_the_relativities_stay(night, price):
    plain = plan(night, price, rebalance=None).run()
    result = plan(night, price).run()
    close(charged(result.renewals), TARGET)
    close(charged(fc.load(night.out).predict(RENEWALS)), TARGET)
    close(charged(result.glm.predict(RENEWALS)), TARGET)
    close(values(result.premiums, "relativity"), values(plain.premiums, "relativity"), 1e-6)


@pytest.mark.parametrize("model", ["buhlmann-straub", "hachemeister", "evolutionary"])
def test_a_column_of_the_history_as_the_target(night, model):
    result = plan(night, {"model": model}, rebalance={"total": "premium"}).run()
    rows = BOOK.drop("year") if model == "evolutionary" else BOOK
    close(charged(result.predict(rows, into="new")), BOOK["premium"].sum())


def test_without_a_total_the_loading_goes_on_top_of_the_losses(night):
    result = plan(night, {"loading": {"name": "variance", "alpha": 0.1}}, rebalance={}).run()
    rows = pl.DataFrame(result.predict(BOOK, into="new"))
    close((rows["new"] * rows["exposure"]).sum(), BOOK["loss"].sum())
    assert charged(rows) > BOOK["loss"].sum()


@pytest.mark.parametrize("on", ["relativity", "charged"])
def test_caps_keep_the_target_in_its_own_weight_and_explain_shows_the_level(night, on):
    RENEWALS.rename({"exposure": "cars"}).write_csv(night.home / "renewals.csv")
    rebalance = {"total": TARGET, "data": "renewals.csv", "weight": "cars"}
    first = plan(night, rebalance=rebalance, caps={"up": 0.05, "down": 0.05, "on": on}).run()
    moved = pl.when(policy=1).then(1.3).when(policy=2).then(0.7).otherwise(1)
    result = night.add("1.parquet", BOOK.with_columns(pl.col("loss") * moved)).run()
    renewals = pl.DataFrame(result.renewals)
    assert (renewals["capped_premium"] / renewals["premium"] - 1).abs().max() > 0.01
    close(charged(renewals, "cars"), TARGET)

    steps = pl.DataFrame(explain(night.out, ["1"])[1])
    levels = [run.price.settings["rate_level"] for run in (result, first)]
    close(steps.filter(step="rebalance")["figure", "previous_figure"].row(0), levels)
    close(steps["amount", "effect"][:-1].sum().row(0), steps["amount", "effect"].row(-1))
    close(steps["amount"][-1], renewals.filter(policy=1)["capped_premium"][0])


@pytest.mark.filterwarnings("ignore:.*more than the caps allow")
def test_caps_that_keep_the_renewals_from_the_target_say_so_every_night(night):
    caps = {"up": 0.1, "on": "charged"}
    plan(night, caps=caps).run()
    plan(night, caps=caps, rebalance={"total": 2 * TARGET, "data": "renewals.csv"})
    for _ in range(2):
        with pytest.warns(fc.FastcredWarning, match="keep the renewals from the target"):
            close(charged(night.run().renewals), 1.1 * TARGET)


def test_rows_without_a_premium_keep_their_share(night):
    RENEWALS.with_columns(RENEWALS["policy"].scatter(0, None)).write_csv(night.home / "renewals.csv")
    with pytest.warns(fc.FastcredWarning, match="1 rows of .rebalance. get no premium"):
        result = plan(night, renewals=None).run()
    close(charged(result.predict(RENEWALS[1:])), charged(result.glm.predict(RENEWALS[1:])))


def test_rows_that_do_not_name_their_risks(night):
    RENEWALS.drop("policy").write_csv(night.home / "renewals.csv")
    with pytest.raises(fc.InputError, match="must name their risks"):
        plan(night, renewals=None).run()
    with pytest.raises(fc.InputError, match=r"\[rebalance\].*'policy'"):
        check_job(night.job, lambda _: None)


def test_a_target_that_cannot_reach_the_premiums_is_warned_of(night):
    with pytest.warns(fc.FastcredWarning, match="not charged the target"):
        plan(night, {"prior": None}).run()
    tariff = fc.glm(BOOK, **COLUMNS, family="tweedie").rebalance(BOOK, total=TARGET)
    with pytest.warns(fc.FastcredWarning, match="scaled by 2, and credibility takes its rates back"):
        fc.buhlmann_straub(BOOK, risk="policy", **COLUMNS, prior=tariff)


@pytest.mark.parametrize("name", ["weight", "status", "current", "capped_premium", "loaded_premium"])
def test_a_renewal_key_with_the_name_of_one_of_our_columns(tmp_path, name):
    outcomes = {}
    for key in ("number", name):
        night = Night(tmp_path / key)
        RENEWALS.with_row_index(key).write_csv(night.home / "renewals.csv")
        renewals = {"data": "renewals.csv", "key": key}
        plan(night, renewals=renewals, caps={"up": 0.05, "on": "charged"}, output={"report": True})
        for factor in (1, 2):
            rows = BOOK.with_columns(pl.col("loss") * pl.when(policy=1).then(factor).otherwise(1))
            result = night.add("1.parquet", rows).run()
        changes = result.to_polars("premium_changes")
        assert changes.columns[0] == key
        outcomes[key] = changes.rows(), result.to_polars("renewals").rows(), explain(night.out, ["1"])[1]
    assert outcomes[name] == outcomes["number"]


@pytest.mark.parametrize("name", ["weight", "relativity", "z", "premium", "ratio"])
def test_a_risk_with_the_name_of_one_of_our_columns(tmp_path, name):
    outcomes = {}
    for key in ("policy", name):
        night = Night(tmp_path / key)
        RENEWALS.rename({"policy": key}).write_csv(night.home / "renewals.csv")
        renewals = {"data": "renewals.csv", "into": "price"}
        plan(night, {"risk": key, "backtest": 1}, renewals=renewals, caps={"up": 0.05, "on": "relativity"})
        for factor in (1, 2):
            rows = BOOK.drop("premium").with_columns(pl.col("loss") * pl.when(policy=1).then(factor).otherwise(1))
            result = night.add("1.parquet", rows.rename({"policy": key})).run()
        tables = [result.premium_changes, result.renewals, result.price_backtest.ranking, explain(night.out, ["1"])[1]]
        outcomes[key] = [pl.DataFrame(table).rows() for table in tables]
    assert outcomes[name] == outcomes["policy"]
