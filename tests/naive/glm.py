"""A GLM's information and score from a dense matrix of dummies, for the log link."""

import numpy as np


def information(columns, values, size, ratio, weight, offset, coefficients, power):
    design = np.zeros((len(ratio), size))
    for own, value in zip(columns, values, strict=True):
        design[np.arange(len(ratio)), own] = value
    mean = np.exp(design @ coefficients + offset)
    return design.T * weight * mean ** (2 - power) @ design, design.T @ (weight * mean ** (1 - power) * (ratio - mean))
