"""The methods of a review against slow and plain versions of their formulas."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import fastcred as fc
from runoff import REVIEW, frame, quietly, random_increments, reported, total
from support import close, values

SEEDS = pytest.mark.parametrize("seed", range(3))


def square(rows, name):
    return rows.pivot("age", index="origin", values=name).drop("origin").to_numpy().astype(float)


def latest(cells):
    return np.diag(cells[:, ::-1])


def factors(cells):
    return np.array([np.nansum(cells[:, s + 1]) / cells[: -s - 1, s].sum() for s in range(len(cells) - 1)])


def ultimates(cells):
    return latest(cells) * np.append(1, factors(cells)[::-1].cumprod())


def spread(numerators, denominators):
    """The weighted mean of their ratios, its deviation, and the standardised residuals."""
    mean = numerators.sum() / denominators.sum()
    gaps = (numerators / denominators - mean) * np.sqrt(denominators)
    deviation = np.sqrt((gaps**2).sum() / (len(gaps) - 1))
    return mean, deviation, gaps / deviation


@SEEDS
def test_munich(seed):
    rows, size, last_sigma = reported(seed), 7, 0.05
    both, legs = [square(rows, "paid"), square(rows, "incurred")], []
    for own, other in (both, both[::-1]):
        links = [spread(own[: -s - 1, s + 1], own[: -s - 1, s]) for s in range(size - 2)]
        ratios = [spread(other[: size - s, s], own[: size - s, s]) for s in range(size - 1)]
        x, y = np.concatenate([one[2][:-1] for one in ratios[:-1]]), np.concatenate([one[2] for one in links])
        legs.append((factors(own), [*(one[1] for one in links), last_sigma], ratios, x @ y / (x @ x)))
    for s in range(size - 1):
        for (own, other), (factor, sigma, ratios, slope) in zip((both, both[::-1]), legs, strict=True):
            correction = slope * sigma[s] / ratios[s][1] * (other[:, s] / own[:, s] - ratios[s][0])
            own[size - 1 - s :, s + 1] = (own[:, s] * (factor[s] + correction))[size - 1 - s :]
    for on, cells in zip(("paid", "incurred"), both, strict=True):
        run = quietly(rows, fc.Munich(on=on, last_sigma=last_sigma), **REVIEW)
        close(values(run.reserves, "ultimate"), cells[:, -1])


@SEEDS
@pytest.mark.parametrize("curve", ["loglogistic", "weibull"])
@pytest.mark.parametrize("cape_cod", [False, True])
def test_clark(seed, curve, cape_cod):
    """Every level is a parameter here, and the derivatives are numerical."""
    cells, volume = random_increments(seed)
    known, ages = ~np.isnan(cells), 12.0 * np.arange(1, 8) - 6

    def parts(logs):
        (omega, theta), levels = np.exp(logs[:2]), np.exp(logs[2:]) * (volume if cape_cod else 1)
        power = (np.append(ages, 114) / theta) ** omega
        grown = power / (1 + power) if curve == "loglogistic" else 1 - np.exp(-power)
        return np.outer(levels, np.diff(grown[:-1], prepend=0))[known], levels @ (grown[-1] - grown[-2::-1])

    def loss(logs):
        return np.sum((mean := parts(logs)[0]) - cells[known] * np.log(mean))

    start = np.log([1, 20, *([1] if cape_cod else volume)])
    best = optimize.minimize(loss, start, method="BFGS", jac="3-point", options={"gtol": 1e-8}).x
    (mean, reserve), steps = parts(best), 1e-4 * np.eye(len(best))
    dispersion = np.sum((cells[known] - mean) ** 2 / mean) / (known.sum() - len(best))
    slopes = np.array([parts(best + a)[1] - parts(best - a)[1] for a in steps]) / 2e-4
    bends = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    method = fc.Clark(curve=curve, cape_cod=cape_cod, max_age=120)
    run = quietly(frame(cells, volume), method, False, volume="premium")
    close(total(run), reserve, 1e-5)
    close(total(run, "process_error") ** 2, dispersion * reserve, 1e-5)
    close(
        total(run, "parameter_error") ** 2, dispersion * slopes @ np.linalg.solve(np.divide(bends, 4e-8), slopes), 1e-3
    )


@SEEDS
def test_the_one_year_error(seed):
    """The next diagonal is simulated, with uncertain factors, and the chain ladder is run again on each."""
    rows, random = reported(seed), np.random.default_rng(0)
    cells, run = square(rows, "paid"), quietly(rows, fc.Mack(one_year=True))
    factor, sigma, error = (values(run.pattern, name)[:6] for name in ("factor", "sigma", "factor_error"))
    diagonal, before = latest(cells)[:0:-1], np.array([cells[: -s - 1, s].sum() for s in range(6)])
    grown = random.normal(diagonal * random.normal(factor, error, (400_000, 6)), sigma * np.sqrt(diagonal))
    again = (factor * before + grown) / (before + diagonal)
    outcomes = np.column_stack([grown[:, s] * again[:, s + 1 :].prod(1) for s in range(6)])
    close(values(run.reserves, "one_year_error")[:0:-1], outcomes.std(0), 0.005)
    close(total(run, "one_year_error"), outcomes.sum(1).std(), 0.005)


@pytest.mark.parametrize("options", [{}, {"average": "simple"}])
def test_the_errors_of_all_years_make_up_macks(options):
    runs = [quietly(reported(0), fc.Mack(one_year=year, **options)) for year in range(1, 9)]
    close(sum(total(run, "one_year_error") ** 2 for run in runs), total(runs[0], "std_error") ** 2)


@SEEDS
@pytest.mark.parametrize("on", ["paid", "incurred"])
def test_frequency_severity(seed, on):
    rows = reported(seed)
    counts, run = square(rows, "claims"), quietly(rows, fc.FrequencySeverity(on=on), **REVIEW)
    number, cost = ultimates(counts), ultimates(square(rows, on) / counts)
    for name, expected in (("ultimate_count", number), ("average_cost", cost), ("ultimate", number * cost)):
        close(values(run.reserves, name), expected)


def test_cape_cod_without_memory_is_the_chain_ladder():
    run = quietly(reported(0), fc.CapeCod(decay=0, trend=0.05), volume="premium")
    close(values(run.reserves, "ultimate"), ultimates(square(reported(0), "paid")))


def test_macks_quantiles_are_those_of_a_lognormal():
    run = quietly(reported(0), fc.Mack(quantiles=[0.995, 0.5]))
    median, high = total(run, "quantile_0.5"), total(run, "quantile_0.995")
    fitted = stats.lognorm(np.log(high / median) / stats.norm.ppf(0.995), scale=median)
    close([fitted.mean(), fitted.std()], [total(run), total(run, "std_error")])


@SEEDS
def test_residuals(seed):
    rows = reported(seed)
    found = pl.DataFrame(quietly(rows, **REVIEW).residuals)
    for on in ("paid", "incurred"):
        cells = square(rows, on)
        for s in range(5):
            own = found.filter(on=on, development=12 * s + 12)
            close(own["link_ratio"], cells[: -s - 1, s + 1] / cells[: -s - 1, s])
            close(own["residual"], spread(cells[: -s - 1, s + 1], cells[: -s - 1, s])[2])
