"""The estimators of the further pricing models, as their formulas stand."""

import numpy as np


def histories(book):
    """Each policy's periods, ratios and weights."""
    risks = book.sort("policy", "year").partition_by("policy")
    return [
        (one["year"].to_numpy(), (one["loss"] / one["exposure"]).to_numpy(), one["exposure"].to_numpy())
        for one in risks
    ]


def jewell(book, levels, estimator):
    """The variance within, and that of each level from the top."""
    nodes, squares, freedom = {}, 0, 0
    for path, own in book.partition_by(levels, as_dict=True).items():
        w, x = own["exposure"].to_numpy(), (own["loss"] / own["exposure"]).to_numpy()
        nodes[path] = w.sum(), np.average(x, weights=w)
        squares, freedom = squares + w @ (x - nodes[path][1]) ** 2, freedom + len(w) - 1
    variances = [below := squares / freedom]
    for _ in levels:
        parents = {path[:-1]: np.array([nodes[one] for one in nodes if one[:-1] == path[:-1]]).T for path in nodes}
        families = [(v, y) for v, y in parents.values() if len(v) > 1]
        excess = np.array([v @ (y - np.average(y, weights=v)) ** 2 - (len(v) - 1) * below for v, y in families])
        scale = np.array([v.sum() - v @ v / v.sum() for v, _ in families])
        b = (excess / scale).clip(0).mean() if estimator == "buhlmann-gisler" else max(excess.sum() / scale.sum(), 0)
        for _ in range(1000 if estimator == "iterative" and b > 0 else 0):
            credited = [(v / (v + below / b), y) for v, y in families]
            b = sum(z @ (y - np.average(y, weights=z)) ** 2 for z, y in credited) / sum(len(z) - 1 for z, _ in credited)
        credited = {path: (v / (v + below / b) if b else v, y) for path, (v, y) in parents.items()}
        nodes = {path: (z.sum(), np.average(y, weights=z)) for path, (z, y) in credited.items()}
        variances.insert(1, b)
        below = b or below
    return variances


def own_lines(risks, design):
    """P and the own coefficients of the risks of full rank, and the variance within."""
    size, grams, lines, squares, freedom = design(np.zeros(1)).shape[1], [], [], 0, 0
    for t, x, w in (one for one in risks if len(one[0]) >= size):
        grams.append(design(t).T * w @ design(t))
        lines.append(np.linalg.solve(grams[-1], design(t).T * w @ x))
        squares, freedom = squares + w @ (x - design(t) @ lines[-1]) ** 2, freedom + len(t) - size
    return np.array(grams), np.array(lines), squares / freedom


def de_vylder(grams, lines, within, sweeps=3000):
    collective, z = lines.mean(0), np.eye(lines.shape[1])
    for _ in range(sweeps):
        gaps = lines - collective
        between = (z @ (gaps[:, :, None] * gaps[:, None, :])).sum(0) / (len(lines) - 1)
        roots, vectors = np.linalg.eigh((between + between.T) / 2)
        between = vectors * roots.clip(0) @ vectors.T
        precision = np.linalg.inv(between + within * np.linalg.inv(grams))
        z, collective = (
            between @ precision,
            np.linalg.solve(precision.sum(0), (precision @ lines[:, :, None]).sum(0))[:, 0],
        )
    return collective, between


def drift_covariance(periods, weights, between, within, rho):
    return between * rho ** np.abs(periods[:, None] - periods) + np.diag(within / weights)


def drift_deviance(risks, collective, within, between, rho):
    """Minus twice the Gaussian log-likelihood, but for a constant."""
    total = 0
    for t, x, w in risks:
        covariance = drift_covariance(t, w, between, within, rho)
        total += np.linalg.slogdet(covariance)[1] + (x - collective) @ np.linalg.solve(covariance, x - collective)
    return total
