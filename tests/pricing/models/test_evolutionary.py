import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import book, fit, structure
from naive import linear, models
from saving import heard
from support import case, close, price, values

BOOK, NAMES = book(), ("collective", "within", "between", "rho")
GIVEN = {"collective": 30, "within": 9, "between": 20, "rho": 0.8}
year = pl.col("year")


def drifting(seed, risks, rho, periods=8):
    random = np.random.default_rng(seed)
    level = [random.normal(size=risks)]
    for _ in range(periods - 1):
        level.append(rho * level[-1] + np.sqrt(1 - rho**2) * random.normal(size=risks))
    (time, policy), exposure = np.divmod(np.arange(risks * periods), risks), random.uniform(0.5, 6, risks * periods)
    loss = exposure * random.normal(10 + 2 * np.concatenate(level), np.sqrt(3 / exposure))
    rows = pl.DataFrame({"policy": policy, "year": time, "exposure": exposure, "loss": loss})
    return rows.filter(random.random(len(time)) < 0.85)


def test_textbook():
    known = case("textbook")["evolutionary"]
    rows = pl.DataFrame({name: known[name] for name in ("period", "ratio", "weight")}).with_columns(risk=1)
    columns = {name: name for name in rows.columns}
    [row] = fc.evolutionary(rows, **columns, structure={name: known[name] for name in NAMES}).premiums.to_pylist()
    close([row["premium"], row["mse"], row["z"]], [known["premium"], known["mse"], sum(known["coefficients"])])


@pytest.mark.parametrize("rho", [0.8, 0, 1, -0.5])
def test_the_normal_equations(rho):
    expected = []
    for t, x, w in models.histories(BOOK):
        covariance, ones = models.drift_covariance(t, w, 20, 9, rho), np.ones((len(t), 1))
        expected.append(linear.predict(x, covariance, 20 * rho ** (2020 - t), 20, ones, ones[0], np.array([30])))
    result = fit("evolutionary", BOOK, structure=GIVEN | {"rho": rho}, at=2020)
    close(pl.DataFrame(result.premiums).select("premium", "mse"), expected)
    rows = pl.DataFrame({"policy": [0, 777], "year": 2020})
    close(values(fit("evolutionary", BOOK, structure=result).predict(rows), "premium"), [expected[0][0], 30])


def test_rho_1_is_buhlmann_straub():
    given = {name: structure(price(BOOK))[name] for name in NAMES[:3]}
    result = fit("evolutionary", BOOK, structure=given | {"rho": 1})
    close(pl.DataFrame(result.premiums), pl.DataFrame(price(BOOK, structure=given).premiums))


@pytest.mark.parametrize("rho", [0.4, 0.85, 1])
def test_the_truth_is_recovered(rho):
    found = structure(fit("evolutionary", drifting(0, 15_000, rho)))
    close([found[name] for name in NAMES], [10, 3, 4, rho], 0.04)


@pytest.mark.parametrize("given", [{}, {"rho": 0.5}, {"collective": 9, "within": 2}])
@pytest.mark.parametrize(("seed", "rho"), [(0, 0.7), (1, 1), (2, 1), (3, 0)])
def test_estimates_minimise_the_dense_deviance(seed, rho, given):
    rows = drifting(seed, 25, rho)
    found, risks = structure(fit("evolutionary", rows, structure=given or None)), models.histories(rows)
    best = {name: found[name] for name in NAMES}
    least = models.drift_deviance(risks, **best)
    for name in best.keys() - given.keys():
        for moved in (best[name] - 1e-4, best[name] + 1e-4):
            if 0 <= moved <= (1 if name == "rho" else np.inf):
                assert models.drift_deviance(risks, **best | {name: moved}) > least
    assert best | given == best


@pytest.mark.parametrize("by", [None, "zone"])
def test_an_update_equals_a_full_pass(by, tmp_path):
    rows = BOOK.remove((pl.col("policy") == 5) & (year < 2016)).remove((pl.col("policy") == 6) & (year > 2013))
    old = fit("evolutionary", rows.filter(year < 2015), by=by, at=2030)
    old.write(tmp_path / "old")
    rows.filter(year=2015).write_csv(tmp_path / "new.csv")
    updated = fc.load(tmp_path / "old").update(tmp_path / "new.csv").update(rows.filter(year > 2016))
    whole = fit("evolutionary", rows.remove(year=2016), by=by, structure=old)
    assert updated.premiums.schema == whole.premiums.schema
    close(pl.DataFrame(updated.premiums), pl.DataFrame(whole.premiums), 1e-12)
    assert updated.structure["at"] == whole.structure["at"]
    with pytest.raises(fc.InputError, match="already covers period 2017"):
        updated.update(rows.filter(year=2017))


def test_a_past_period_is_not_priced():
    with pytest.raises(fc.InputError, match="not after the last period"):
        fit("evolutionary", BOOK, at=2017)
    with pytest.warns(fc.FastcredWarning, match="not after the fit's last"):
        assert fit("evolutionary", BOOK).predict(BOOK[:1])["premium"].to_pylist() == [None]


def test_degenerate_portfolios():
    for short in (
        BOOK.filter(year=2010),
        drifting(0, 500, 0.6, 2).with_columns(loss=pl.col("loss") / pl.col("exposure"), exposure=1),
    ):
        with pytest.raises(fc.InputError, match="too few periods"):
            fit("evolutionary", short)
    assert structure(fit("evolutionary", BOOK.with_columns(loss=0)))["status"] == "no variance between risks"
    steady = fit("evolutionary", BOOK.with_columns(loss="policy", exposure=1))
    close(values(steady.premiums, "premium"), range(24), atol=1e-12)


def test_rows_are_added_up_when_memory_runs_short(monkeypatch, small_batches):
    rows = pl.concat([book(seed, 6) for seed in range(6)])
    expected = fit("evolutionary", rows, structure=GIVEN).premiums
    monkeypatch.setattr("fastcred.pricing.engine.book.histories.MOST_RECORDS", 20)
    assert fit("evolutionary", rows, structure=GIVEN).premiums == expected


def test_an_update_without_memory():
    known = {"collective": 30, "within": 9, "between": 20, "rho": 0}
    first = fit("evolutionary", book().filter(pl.col("year") < 2017), structure=known)
    close(values(first.update(book().filter(year=2017)).premiums, "premium"), 30)


def errors_on_steady_risks(seed):
    """Those of the evolutionary model and Bühlmann-Straub, where 2% of the periods have a large loss."""
    random, (time, policy) = np.random.default_rng(seed), np.divmod(np.arange(1600), 200)
    means, exposure = random.gamma(8, 12, 200), random.uniform(5, 30, 1600)
    ratio = means[policy] * random.gamma(10, 0.1, 1600) * np.where(random.random(1600) < 0.02, 6, 1) / 1.1
    rows = pl.DataFrame({"policy": policy, "year": time, "exposure": exposure, "loss": ratio * exposure})
    columns = {"risk": "policy", "period": "year", "loss": "loss", "weight": "exposure"}
    return [
        np.mean((values(model(rows, **columns).premiums, "premium") - means) ** 2)
        for model in (fc.evolutionary, fc.buhlmann_straub)
    ]


def test_large_losses_on_steady_risks_are_seldom_taken_for_drift():
    drifting, steady = np.mean([errors_on_steady_risks(seed) for seed in range(30)], 0)
    assert drifting < 1.15 * steady


@pytest.mark.parametrize("model", [fc.evolutionary, fc.auto])
@pytest.mark.parametrize("stray", [8, 17])
def test_a_stray_row_that_moves_the_period_to_price_is_warned_of(model, stray):
    rows = drifting(0, 3000, 0.6)
    rows = pl.concat([rows, rows[:1].with_columns(year=pl.lit(stray, pl.Int64))])
    with pytest.warns(fc.FastcredWarning, match=f"last period, {stray}, has almost no weight|has {stray} in 1 row"):
        model(rows, risk="policy", period="year", loss="loss", weight="exposure")


def test_an_update_warns_of_a_stray_row_and_short_histories_do_not():
    rows, columns = drifting(0, 3000, 0.6), {"risk": "policy", "period": "year", "loss": "loss", "weight": "exposure"}
    new = pl.concat([rows.filter(year=7), rows[:1].with_columns(year=pl.lit(17, pl.Int64))])
    with pytest.warns(fc.FastcredWarning, match="last period, 17,"):
        fc.evolutionary(rows.filter(year < 7), **columns).update(new)
    staggered = rows.filter(year < 2).with_columns(year + pl.col("policy") % 150)
    assert heard(fc.evolutionary, staggered, **columns, structure=GIVEN)[1] == ""
