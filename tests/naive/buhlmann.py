from collections import defaultdict
from fractions import Fraction

import numpy as np


def moments(codes, ratios, weights):
    """{code: (weight, mean, squares, count)}, in exact arithmetic."""
    rows = defaultdict(list)
    for code, ratio, weight in zip(codes, ratios, weights, strict=True):
        if weight > 0:
            rows[code].append((Fraction(ratio), Fraction(weight)))
    result = {}
    for code, own in sorted(rows.items()):
        total = sum(w for _, w in own)
        mean = sum(w * x for x, w in own) / total
        result[code] = (float(total), float(mean), float(sum(w * (x - mean) ** 2 for x, w in own)), len(own))
    return result


def buhlmann_straub(codes, ratios, weights, iterative=False, poisson=False):
    w, x, squares, n = np.array(list(moments(codes, ratios, weights).values())).T
    overall = np.average(x, weights=w)
    within = overall if poisson else squares.sum() / (n - 1).sum()
    raw = (w @ (x - overall) ** 2 - (len(w) - 1) * within) / (w.sum() - w @ w / w.sum())
    between = max(raw, 0)
    if between == 0:
        z, collective, mse = 0 * w, overall, within / w.sum() + 0 * w
    else:
        for _ in range(1_000_000):
            z = w / (w + within / between)
            collective = np.average(x, weights=z)
            again = z @ (x - collective) ** 2 / (len(w) - 1)
            if not iterative or abs(again / between - 1) < 1e-14:
                break
            between = again
        mse = between * (1 - z) * (1 + (1 - z) / z.sum())
    structure = {"collective": collective, "within": within, "between": between}
    return structure, {"weight": w, "mean": x, "z": z, "premium": collective + z * (x - collective), "mse": mse}


def best_linear_unbiased(codes, ratios, weights, within, between, risk):
    """A risk's premium and mse with the collective unknown, by a dense solve of the normal equations."""
    codes = np.asarray(codes)
    covariance = between * (codes[:, None] == codes) + np.diag(within / np.asarray(weights))
    target, ones = between * (codes == risk), np.ones((1, len(codes)))
    system = np.block([[covariance, ones.T], [ones, np.zeros((1, 1))]])
    c = np.linalg.solve(system, np.append(target, 1))[:-1]
    return c @ np.asarray(ratios), between - 2 * c @ target + c @ covariance @ c
