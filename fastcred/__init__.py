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
    from .pricing.fit import Fit

__all__ = [
    "FastcredError",
    "FastcredWarning",
    "Fit",
    "InputError",
    "Options",
    "__version__",
    "buhlmann_straub",
    "load",
]

_HOMES = {"Fit": "pricing.fit", "buhlmann_straub": "pricing.buhlmann_straub", "load": "loading"}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'fastcred' has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
