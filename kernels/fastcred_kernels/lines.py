"""Small least-squares problems that several models meet."""

import numpy as np

from .arrays import Floats
from .jit import inline


@inline
def log_line(values: Floats, count: int, base: float, least: float, power: bool) -> tuple[float, float]:
    """Intercept and slope of log(values[i] - base) on i + 1, or with `power` on its logarithm.

    Only finite values more than `least` above the base count. With fewer than two, both are NaN.
    """
    points = mean_x = mean_y = squares = products = 0.0
    for i in range(count):
        if least < values[i] - base < np.inf:
            x, y = np.log(i + 1.0) if power else i + 1.0, np.log(values[i] - base)
            points, gap = points + 1, x - mean_x
            mean_x, mean_y = mean_x + gap / points, mean_y + (y - mean_y) / points
            squares, products = squares + gap * (x - mean_x), products + gap * (y - mean_y)
    slope = products / squares if points > 1 else np.nan
    return mean_y - slope * mean_x, slope


@inline
def eliminate(system: Floats, size: int, least_pivot: float) -> bool:
    """Solve the equations whose right side is column `size`, into that column. False if they are singular."""
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            if abs(system[row, k]) > abs(system[best, k]):
                best = row
        if not abs(system[best, k]) >= least_pivot:
            return False
        for column in range(k, size + 1):
            system[k, column], system[best, column] = system[best, column], system[k, column]
        for row in range(k + 1, size):
            ratio = system[row, k] / system[k, k]
            for column in range(k, size + 1):
                system[row, column] -= ratio * system[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            system[k, size] -= system[k, column] * system[column, size]
        system[k, size] /= system[k, k]
    return True
