"""fastcred: a compiled batch engine for non-life actuaries.

Names are imported on first use, so that the command line starts without Polars or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import FastcredError, FastcredWarning, InputError
from .options import Options
from .source import Source
from .version import __version__

if TYPE_CHECKING:
    from .jobs.backtest import PremiumBacktest, backtest_premiums
    from .jobs.result import JobResult
    from .jobs.run import run
    from .pricing.bayes import bayes
    from .pricing.bayesian.classes import RiskClasses
    from .pricing.bayesian.density import PriorDensity
    from .pricing.bayesian.pairs import (
        BinomialBeta,
        ExponentialGamma,
        GammaGamma,
        GeometricBeta,
        NegativeBinomialBeta,
        NormalNormal,
        PoissonGamma,
    )
    from .pricing.buhlmann_straub import buhlmann_straub
    from .pricing.crossed import crossed
    from .pricing.evolutionary import evolutionary
    from .pricing.evolutionary_counts import evolutionary_counts
    from .pricing.fit import Fit
    from .pricing.hachemeister import hachemeister
    from .pricing.hierarchical import hierarchical
    from .pricing.limited_fluctuation import full_credibility, limited_fluctuation
    from .pricing.linear_credibility import linear_credibility
    from .pricing.loadings import EsscherLoading, VarianceLoading
    from .reading import load
    from .reserving.backtest import ReserveBacktest, backtest_reserves
    from .reserving.bootstrap import Bootstrap
    from .reserving.chain_ladder import ChainLadder, Mack
    from .reserving.expected import Benktander, BornhuetterFerguson, CapeCod
    from .reserving.ibnr import DeVylder, DeVylderMack, TwoWay
    from .reserving.least_squares import LeastSquares
    from .reserving.pooled import CredibilityChainLadder
    from .reserving.reserve import reserve
    from .reserving.run import Run
    from .reserving.separation import GeometricSeparation, Separation
    from .tariff.checks import TariffChecks
    from .tariff.glm import glm
    from .tariff.result import Tariff

__all__ = [
    "Benktander",
    "BinomialBeta",
    "Bootstrap",
    "BornhuetterFerguson",
    "CapeCod",
    "ChainLadder",
    "CredibilityChainLadder",
    "DeVylder",
    "DeVylderMack",
    "EsscherLoading",
    "ExponentialGamma",
    "FastcredError",
    "FastcredWarning",
    "Fit",
    "GammaGamma",
    "GeometricBeta",
    "GeometricSeparation",
    "InputError",
    "JobResult",
    "LeastSquares",
    "Mack",
    "NegativeBinomialBeta",
    "NormalNormal",
    "Options",
    "PoissonGamma",
    "PremiumBacktest",
    "PriorDensity",
    "ReserveBacktest",
    "RiskClasses",
    "Run",
    "Separation",
    "Source",
    "Tariff",
    "TariffChecks",
    "TwoWay",
    "VarianceLoading",
    "__version__",
    "backtest_premiums",
    "backtest_reserves",
    "bayes",
    "buhlmann_straub",
    "crossed",
    "evolutionary",
    "evolutionary_counts",
    "full_credibility",
    "glm",
    "hachemeister",
    "hierarchical",
    "limited_fluctuation",
    "linear_credibility",
    "load",
    "reserve",
    "run",
]

_MODULES = {
    "reading": "load",
    "jobs.backtest": "PremiumBacktest backtest_premiums",
    "jobs.result": "JobResult",
    "jobs.run": "run",
    "pricing.bayes": "bayes",
    "pricing.bayesian.classes": "RiskClasses",
    "pricing.bayesian.density": "PriorDensity",
    "pricing.bayesian.pairs": (
        "BinomialBeta ExponentialGamma GammaGamma GeometricBeta NegativeBinomialBeta NormalNormal PoissonGamma"
    ),
    "pricing.limited_fluctuation": "full_credibility limited_fluctuation",
    "pricing.linear_credibility": "linear_credibility",
    "pricing.loadings": "EsscherLoading VarianceLoading",
    "pricing.buhlmann_straub": "buhlmann_straub",
    "pricing.fit": "Fit",
    "pricing.crossed": "crossed",
    "pricing.evolutionary": "evolutionary",
    "pricing.evolutionary_counts": "evolutionary_counts",
    "pricing.hachemeister": "hachemeister",
    "pricing.hierarchical": "hierarchical",
    "reserving.backtest": "ReserveBacktest backtest_reserves",
    "reserving.bootstrap": "Bootstrap",
    "reserving.chain_ladder": "ChainLadder Mack",
    "reserving.expected": "Benktander BornhuetterFerguson CapeCod",
    "reserving.ibnr": "DeVylder DeVylderMack TwoWay",
    "reserving.least_squares": "LeastSquares",
    "reserving.pooled": "CredibilityChainLadder",
    "reserving.reserve": "reserve",
    "reserving.run": "Run",
    "reserving.separation": "GeometricSeparation Separation",
    "tariff.checks": "TariffChecks",
    "tariff.glm": "glm",
    "tariff.result": "Tariff",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'fastcred' has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
