"""Each kernel against its naive twin, and each option against what it should mean."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from naive import triangles as naive
from runoff import CASES, frame, random_increments, reserve, square, total
from support import close, values

RAA = square(CASES["raa"]["cumulative"])
pytestmark = pytest.mark.filterwarnings("ignore:Claims are still developing")  # as in a triangle cut at five ages
SHAPES = pytest.mark.parametrize("shape", [(7, 7), (9, 5), (5, 8)], ids=str)


def run_of(cells, volume, method, cumulative=False):
    return reserve(frame(cells, volume), method, cumulative, volume="premium")


def reserves(run):
    return values(run.reserves, "reserve")


def ahead(fitted, cells):
    return (fitted * naive.future(cells)).sum(1)


@SHAPES
def test_mack(shape):
    cells = random_increments(1, *shape)[0].cumsum(1)
    run, (reserve_, process, parameter, variance) = reserve(cells, "mack"), naive.mack(cells)
    close(reserves(run), reserve_)
    close(values(run.reserves, "process_error") ** 2, process)
    close(values(run.reserves, "parameter_error") ** 2, parameter)
    close(total(run, "std_error") ** 2, variance)


@SHAPES
@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        (fc.BornhuetterFerguson(loss_ratio=0.7), (0.7,)),
        (fc.Benktander(loss_ratio=1, iterations=3), (1, 3)),
        ("cape-cod", ()),
    ],
)
def test_expected_loss(shape, method, arguments):
    cells, volume = random_increments(2, *shape)
    close(reserves(run_of(cells, volume, method)), naive.expected_loss(cells.cumsum(1), volume, *arguments))


@SHAPES
@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    ("method", "twin"),
    [
        ("least-squares", lambda cells, _: naive.least_squares(cells)),
        ("separation", lambda *given: naive.separation(*given, False)),
        ("geometric-separation", lambda *given: naive.separation(*given, True)),
        ("de-vylder", lambda *given: naive.de_vylder(*given, 2)),
        (fc.DeVylderMack(alpha=0.5), lambda *given: naive.de_vylder(*given, 0.5)),
        (
            fc.TwoWay(within=0.5, between_origin=0.05, between_calendar=0.02),
            lambda *given: naive.two_way(*given, 0.5, 0.05, 0.02),
        ),
    ],
)
def test_methods_of_increments(shape, gap, method, twin):
    cells, volume = random_increments(3, *shape)
    rows = frame(cells.cumsum(1), volume)
    if gap:  # an unknown running total hides the increments on both sides
        rows, cells[1, 1:3] = rows.remove(origin=2002, age=1), np.nan
    close(reserves(reserve(rows, method, volume="premium")), ahead(twin(cells, volume), cells), 1e-8)


def test_two_way_estimates():
    cells, volume = random_increments(4, 10, 10)
    run, variances = run_of(cells, volume, "two-way"), naive.two_way_variances(cells, volume)
    found = [values(run.structure, name)[0] for name in ("within", "between_origin_raw", "between_calendar_raw")]
    close(found, variances)
    close(reserves(run), ahead(naive.two_way(cells, volume, *variances.clip(0)), cells))


def test_bootstrap():
    cells = np.diff(square(CASES["genins"]["cumulative"]), prepend=0)
    run, draws = reserve(cells, fc.Bootstrap(draws=20_000), False), naive.bootstrap(cells, 3000)
    close(total(run), draws.mean(), 0.01)
    close(total(run, "std_error"), draws.std(), 0.04)
    close([total(run, f"quantile_{level}") for level in (0.5, 0.95)], np.quantile(draws, [0.5, 0.95]), 0.02)
    close(values(run.structure, "dispersion"), 52_601, 1e-4)  # England and Verrall
    assert total(reserve(cells, fc.Bootstrap(seed=1), False)) != total(reserve(cells, "bootstrap", False))


def test_credibility_chain_ladder_is_buhlmann_straub_at_each_age():
    random = np.random.default_rng(0)
    cells = [(random_increments(i)[0] * random.uniform(0.7, 1.3) ** np.arange(7)).cumsum(1) for i in range(8)]
    rows = pl.concat(frame(one).with_columns(line=i % 2, firm=i) for i, one in enumerate(cells))
    run = reserve(rows, fc.CredibilityChainLadder(pool="line"), by=["line", "firm"])
    links = rows.with_columns(after=pl.col("paid").shift(-1).over("firm", "origin")).drop_nulls()
    fit = fc.buhlmann_straub(
        links.filter(pl.col("age") < 5), risk="firm", by=["line", "age"], loss="after", weight="paid"
    )
    pattern = pl.DataFrame(run.pattern).filter(pl.col("development") <= 60).sort("line", "development", "firm")
    close(pattern["factor"], fit.premiums["premium"])
    close(pattern["z"], fit.premiums["z"])
    assert 0.5 < pattern["z"].mean() < 1
    factors = pl.DataFrame(run.pattern).filter(firm=0)["factor"].to_numpy()[:-1]
    close(reserves(run)[:7], naive.chain_ladder(cells[0], factors))


def ratios(age):
    before, after = naive.pairs(RAA, age)
    return before, after / before


def trimmed(weight, ratio):
    kept = np.argsort(ratio)[1:-1] if len(ratio) > 2 else slice(None)
    return np.average(ratio[kept], weights=weight[kept])


@pytest.mark.parametrize(
    ("options", "average"),
    [
        ({"average": "simple"}, lambda _, ratio: ratio.mean()),
        ({"diagonals": 3}, lambda weight, ratio: np.average(ratio[-3:], weights=weight[-3:])),
        ({"drop_high": 1, "drop_low": 1}, trimmed),
        ({"drop": [(2002, 12)]}, lambda weight, ratio: np.average(ratio, weights=weight * (weight != 106))),
    ],
)
def test_choice_of_factors(options, average):
    factors = [average(*ratios(age)) for age in range(9)]
    close(reserves(reserve(RAA, fc.ChainLadder(**options))), naive.chain_ladder(RAA, factors))


def test_factors_of_ones_own(tmp_path):
    factors = [3, *naive.factors(RAA)[1:], 1.02]
    run = reserve(RAA, fc.ChainLadder(factors=[3, *[None] * 8, 1.02]))
    close(reserves(run), naive.chain_ladder(RAA, factors))
    pl.DataFrame(run.pattern).write_csv(tmp_path / "pattern.csv")
    for table in (run.pattern, tmp_path / "pattern.csv"):
        close(reserves(reserve(2 * RAA, fc.ChainLadder(factors=table))), 2 * reserves(run))


@pytest.mark.parametrize("curve", ["exponential", "inverse-power", 1.05])
def test_tail(curve):
    factors, scale = naive.factors(RAA), np.log if curve == "inverse-power" else np.asarray
    line = np.polyfit(scale(np.arange(1, 10)), np.log(factors - 1), 1)
    tail = curve if curve == 1.05 else np.prod(1 + np.exp(np.polyval(line, scale(np.arange(10, 110)))))
    run = reserve(RAA, fc.Mack(tail=curve))
    close(reserves(run), naive.chain_ladder(RAA, [*factors, tail]))
    close(values(run.cash_flows, "payment").sum(), total(run))
    assert total(run, "std_error") > total(reserve(RAA, "mack"), "std_error")


@pytest.mark.parametrize("rule", ["flat", "mean-growth", 0.1])
def test_future_index(rule):
    run = reserve(CASES["separation"]["incremental"], fc.Separation(future_index=rule), False)
    past, future = np.split(values(run.calendar, "calendar_index"), [5])
    growth = {"flat": 1, "mean-growth": (past[1:] / past[:-1]).mean(), 0.1: 1.1}[rule]
    close(future, past[-1] * growth ** np.arange(1, 5))


def test_deflation():
    cells, volume = random_increments(5)
    prices = np.append([100, 103, 110, 111, 120, 122, 130], 130 * 1.04 ** np.arange(1, 7))
    grid = prices[np.add.outer(np.arange(7), np.arange(7))]
    method = fc.DeVylder(index=dict(enumerate(prices[:7], 2001)), inflation=0.04)
    close(reserves(run_of(cells, volume, method)), ahead(naive.de_vylder(cells / grid, volume, 2) * grid, cells))
    with pytest.raises(fc.InputError, match="no price for 2001"):
        run_of(cells, volume, fc.DeVylder(index={2007: 1}))


def test_prior_pattern():
    (cells, volume), prior = random_increments(6), 0.3 * 0.55 ** np.arange(7)
    own = values(run_of(cells, volume, "de-vylder").pattern, "rate")
    run = run_of(cells, volume, fc.DeVylder(pattern=prior, pattern_weight=0.25))
    close(reserves(run), ahead(naive.de_vylder(cells, volume, 2, 0.25 * prior + 0.75 * own), cells))


def test_payments_and_the_completed_triangle():
    run = reserve([[10, 20, 22], [20, 40], [30]])
    assert run.cash_flows.select(["year", "payment"]).to_pydict() == {
        "year": [2004, 2005],
        "payment": pytest.approx([34, 6]),
    }
    close(values(run.cells, "cumulative"), [10, 20, 22, 20, 40, 44, 30, 60, 66])
    assert "".join(status[0] for status in run.cells["status"].to_pylist()) == "ooooofoff"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: reserve(RAA, "mac"), "Did you mean 'mack'"),
        (lambda: reserve(RAA, ["mack", "mack"]), "each once"),
        (lambda: reserve(RAA, "benktander"), "needs volume"),
        (lambda: reserve(RAA, fc.Mack(drop=[(2010, 12)])), "no link ratio starts there"),
        (lambda: reserve(RAA, fc.CredibilityChainLadder(pool="line")), "not one of the by columns"),
        (lambda: reserve(RAA, cumulative="yes"), "cumulative must be"),
        (lambda: reserve(RAA, development="age", valuation="year"), "exactly one"),
        (lambda: fc.Mack(tail=0), "above 0"),
        (lambda: fc.Bootstrap(quantiles=[99.5]), "from 0 to 1"),
        (lambda: fc.TwoWay(within=1), "together"),
    ],
)
def test_wrong_calls(make, message):
    with pytest.raises(fc.InputError, match=message):
        make()
