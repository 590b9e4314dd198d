"""fastcred: a compiled batch engine for non-life actuaries.

Names are imported on first use, so that the command line starts without Polars or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import FastcredError, FastcredWarning, InputError
from .options import Options
from .version import __version__

if TYPE_CHECKING:
    from .loading import load
    from .pricing.buhlmann_straub import buhlmann_straub
    from .pricing.crossed import crossed
    from .pricing.evolutionary import evolutionary
    from .pricing.evolutionary_counts import evolutionary_counts
    from .pricing.fit import Fit
    from .pricing.hachemeister import hachemeister
    from .pricing.hierarchical import hierarchical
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
    from .tariff.glm import glm
    from .tariff.result import Tariff

__all__ = [
    "Benktander",
    "Bootstrap",
    "BornhuetterFerguson",
    "CapeCod",
    "ChainLadder",
    "CredibilityChainLadder",
    "DeVylder",
    "DeVylderMack",
    "FastcredError",
    "FastcredWarning",
    "Fit",
    "GeometricSeparation",
    "InputError",
    "LeastSquares",
    "Mack",
    "Options",
    "ReserveBacktest",
    "Run",
    "Separation",
    "Tariff",
    "TwoWay",
    "__version__",
    "backtest_reserves",
    "buhlmann_straub",
    "crossed",
    "evolutionary",
    "evolutionary_counts",
    "glm",
    "hachemeister",
    "hierarchical",
    "load",
    "reserve",
]

_MODULES = {
    "loading": "load",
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
