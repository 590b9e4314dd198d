"""A fitted tree of premiums, as a loading needs it. Bühlmann-Straub is the tree of one level."""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.arrays import Floats, Ints


class TreeLevel(NamedTuple):
    """The nodes of one level. `families` and `edges` say where those of each parent and each portfolio begin.

    `between` is the level's variance in each portfolio, and `name` its column in the structure.
    """

    name: str
    between: Floats
    weight: Floats
    mean: Floats
    z: Floats
    premium: Floats
    families: Ints
    edges: Ints

    def spread(self, by_portfolio: Floats) -> Floats:
        return by_portfolio.repeat(np.diff(self.edges))


class PremiumTree(NamedTuple):
    """`levels` run from the top down to the risks, whose `moments` these are. `estimator` is the kernels' code."""

    moments: Floats
    collective: Floats
    within: Floats
    levels: list[TreeLevel]
    estimator: int
    poisson: bool

    def fluctuations(self) -> list[Floats]:
        """The variance of a risk's mean around its premium, given the structure.

        It is listed for the portfolios and then each level. Above the risks, it is that of a new risk under the node.
        """
        errors = [np.zeros(len(self.collective))]
        for depth, level in enumerate(self.levels):
            rest, error = 1 - level.z, level.spread(level.between)
            if depth:
                error += rest * errors[-1].repeat(np.diff(level.families))
            errors.append(np.multiply(error, rest, out=error))
        below = np.zeros(len(self.collective))
        for depth in range(len(self.levels) - 1, -1, -1):
            below = below + self.levels[depth].between
            errors[depth] += self.levels[depth - 1].spread(below) if depth else below
        return errors
