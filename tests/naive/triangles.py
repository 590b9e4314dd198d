"""Reserving from the textbook formulas. A triangle is an array with NaN for the future and for unknown cells."""

import numpy as np


def latest(cumulative):
    ages = np.array([np.flatnonzero(~np.isnan(row))[-1] for row in cumulative])
    return ages, cumulative[np.arange(len(ages)), ages]


def future(cells):
    return np.arange(cells.shape[1]) > latest(cells)[0][:, None]


def pairs(cumulative, age):
    both = cumulative[:, age : age + 2]
    return both[~np.isnan(both).any(1)].T


def factors(cumulative):
    return np.array([after.sum() / before.sum() for before, after in (pairs(cumulative, s) for s in steps(cumulative))])


def steps(cells):
    return range(cells.shape[1] - 1)


def chain_ladder(cumulative, chosen):
    return np.array([amount * (np.prod(chosen[age:]) - 1) for age, amount in zip(*latest(cumulative), strict=True)])


def mack(cumulative):
    """Reserves, their process and parameter variances, and the total's variance, by Mack's closed forms."""
    f, sigma, sums = factors(cumulative), [], []
    for s in steps(cumulative):
        before, after = pairs(cumulative, s)
        sums.append(before.sum())
        before, after = before[before > 0], after[before > 0]
        if len(before) > 1:
            sigma.append((before * (after / before - f[s]) ** 2).sum() / (len(before) - 1))
        else:
            sigma.append(min(sigma[-1] ** 2 / sigma[-2], *sigma[-2:]) if min(sigma[-2:]) > 0 else 0)
    (ages, amounts), reserves = latest(cumulative), chain_ladder(cumulative, f)
    ultimate, unit = amounts + reserves, np.array(sigma) / f**2
    to_ultimate = np.cumprod(f[::-1])[::-1]
    process = np.array([u * (unit * to_ultimate)[age:].sum() for age, u in zip(ages, ultimate, strict=True)])
    shared = np.array([[(unit / sums)[max(a, b) :].sum() for a in ages] for b in ages]) * np.outer(ultimate, ultimate)
    return reserves, process, np.diag(shared), process.sum() + shared.sum()


def expected_loss(cumulative, volume, loss_ratio=None, iterations=1):
    (ages, amounts), f = latest(cumulative), factors(cumulative)
    developed = np.array([1 / np.prod(f[age:]) for age in ages])
    ultimate = volume * (amounts.sum() / (volume @ developed) if loss_ratio is None else loss_ratio)
    for _ in range(iterations):
        ultimate = amounts + (1 - developed) * ultimate
    return ultimate - amounts


def bootstrap(increments, draws):
    """The totals of each draw."""
    random, cumulative, ahead = np.random.default_rng(0), increments.cumsum(1), future(increments)

    def fit(triangle):
        f = factors(triangle)
        developed = np.append(1 / np.cumprod(f[::-1])[::-1], 1)
        return np.outer(latest(triangle)[1] + chain_ladder(triangle, f), np.diff(developed, prepend=0))

    fitted = fit(cumulative)
    residuals = ((increments - fitted) / np.sqrt(fitted))[~ahead]
    freedom = len(residuals) - sum(increments.shape) + 1
    dispersion, scaled = residuals @ residuals / freedom, residuals * np.sqrt(len(residuals) / freedom)
    totals = []
    for _ in range(draws):
        pseudo = np.where(ahead, np.nan, fitted + random.choice(scaled, fitted.shape) * np.sqrt(fitted))
        means = fit(pseudo.cumsum(1))[ahead]
        totals.append(np.sign(means) @ random.gamma(np.abs(means) / dispersion, dispersion))
    return np.array(totals)


def least_squares(increments):
    known, cells, share = ~np.isnan(increments), np.nan_to_num(increments), np.ones(increments.shape[1])
    for _ in range(3000):
        level = cells @ share / (known @ share**2)
        share = level @ cells / (level**2 @ known)
    return np.outer(level, share)


def separation(increments, volume, geometric):
    """The fitted rectangle, by the marginal totals or a regression of logarithms, with a log-linear index."""
    origin, age = np.nonzero(~np.isnan(increments))
    cells, period, ages = increments[origin, age] / volume[origin], origin + age, increments.shape[1]
    if geometric:
        design = np.hstack([np.eye(ages)[age], np.eye(period.max() + 1)[period]])
        rate, index = np.split(np.exp(np.linalg.lstsq(design, np.log(cells))[0]), [ages])
    else:
        index = np.ones(period.max() + 1)
        for _ in range(5000):
            rate = np.bincount(age, cells) / np.bincount(age, index[period])
            index = np.bincount(period, cells) / np.bincount(period, rate[age])
    line = np.polyfit(np.arange(len(index)), np.log(index), 1)
    index = np.append(index, np.exp(np.polyval(line, np.arange(len(index), sum(increments.shape)))))
    return np.outer(volume, rate) * index[np.add.outer(np.arange(len(volume)), np.arange(ages))]


def relative(increments, volume, alpha, rate=None):
    known = ~np.isnan(increments)
    rate = np.nansum(increments, 0) / (volume @ known) if rate is None else rate
    expected = np.outer(volume, rate)
    return expected, np.nan_to_num(increments / expected), np.outer(volume, rate**alpha) * known


def de_vylder(increments, volume, alpha, rate=None):
    expected, ratio, weight = relative(increments, volume, alpha, rate)
    own, origins = (weight * ratio).sum(1) / weight.sum(1), len(volume)
    within = (weight * (ratio - own[:, None]) ** 2).sum() / ((weight > 0).sum() - origins)
    between = float(weight.sum(1) @ (own - 1) ** 2 > origins * within)
    for _ in range(20_000):
        z = between * weight.sum(1) / (between * weight.sum(1) + within)
        between = z @ (own - 1) ** 2 / origins
    return expected * (1 + z * (own - 1))[:, None]


def two_way(increments, volume, within, between_origin, between_calendar):
    """Future cells, by the normal equations."""
    expected, ratio, weight = relative(increments, volume, 1)
    origin, age = np.nonzero(weight)
    same_origin, same_period = origin[:, None] == origin, (origin + age)[:, None] == origin + age
    covariance = between_origin * same_origin + between_calendar * same_period + np.diag(within / weight[origin, age])
    pull = np.linalg.solve(covariance, ratio[origin, age] - 1)
    return expected * (1 + between_origin * np.bincount(origin, pull))[:, None]


def two_way_variances(increments, volume):
    """Within, between origins and between periods: each quadratic form is equated to its expectation."""
    _, ratio, weight = relative(increments, volume, 1)
    origin, age = np.nonzero(weight)
    x, w = ratio[origin, age], weight[origin, age]
    same = [(group[:, None] == group) * 1.0 for group in (origin, origin + age, 0 * origin)]
    forms = [np.diag(w) - np.outer(w, w) * one / (one @ w) for one in same]
    system = [[np.trace(form @ part) for part in (np.diag(1 / w), *same[:2])] for form in forms]
    return np.linalg.solve(system, [x @ form @ x for form in forms])


def two_way_by_residuals(increments, volume):
    """Within from a weighted regression on both factors, and the others from the forms within origins and periods."""
    _, ratio, weight = relative(increments, volume, 1)
    origin, age = np.nonzero(weight)
    x, w = ratio[origin, age], weight[origin, age]
    same = [(group[:, None] == group) * 1.0 for group in (origin, origin + age)]
    design = np.hstack(same) * np.sqrt(w)[:, None]
    fitted, _, rank, _ = np.linalg.lstsq(design, x * np.sqrt(w), 1e-10)
    within = ((x * np.sqrt(w) - design @ fitted) ** 2).sum() / (len(x) - rank)
    forms = [np.diag(w) - np.outer(w, w) * one / (one @ w) for one in same]
    left = [x @ form @ x - within * np.trace(form / w) for form in forms]
    return np.array([within, *np.linalg.solve([[np.trace(form @ one) for one in same] for form in forms], left)])
