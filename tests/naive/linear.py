"""Every linear credibility model is one dense solve of the normal equations."""

import numpy as np


def predict(ratios, covariance, target, variance, design, point, collective=None):
    """The best linear estimate, and its mse, of a mean with this variance and covariances `target` with the ratios.

    Ratios have the mean `design @ collective` and the estimated mean has `point @ collective`. Without a
    collective, the estimate is the best unbiased one.
    """
    if collective is None:
        system = np.block([[covariance, design], [design.T, np.zeros((len(point), len(point)))]])
        c = np.linalg.solve(system, np.append(target, point))[: len(ratios)]
        estimate = c @ ratios
    else:
        c = np.linalg.solve(covariance, target)
        estimate = point @ collective + c @ (ratios - design @ collective)
    return estimate, variance - 2 * c @ target + c @ covariance @ c


def of_terms(book, variances, within, cell, collective=None):
    """The mean of a cell is a constant plus an effect for each term, which is a tuple of columns."""
    weight, covariance, target = book["exposure"].to_numpy(), 0, 0
    for term, variance in variances.items():
        labels = book.select(term).to_numpy()
        covariance = covariance + variance * (labels[:, None] == labels).all(2)
        target = target + variance * (labels == [cell.get(name, np.nan) for name in term]).all(1)
    variance = sum(own for term, own in variances.items() if set(term) <= set(cell))
    ones, mean = np.ones((len(weight), 1)), None if collective is None else np.array([collective])
    ratios = book["loss"].to_numpy() / weight
    return predict(ratios, covariance + np.diag(within / weight), target, variance, ones, ones[0], mean)
