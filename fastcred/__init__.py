"""fastcred: a compiled batch engine for non-life actuaries.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that importing the package is instant.
"""

from typing import Any

import lazy_loader

_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    """A name in the stub, or else a model or method that is in its registry alone."""
    if name in __all__:
        return _listed(name)
    from fastcred.pricing.models.registry import MODELS
    from fastcred.reserving.methods.registry import METHODS

    if name.replace("_", "-") in MODELS.paths:
        from fastcred.pricing.functions import model_function

        return model_function(name.replace("_", "-"))
    for method, path in METHODS.paths.items():
        if path.endswith(f":{name}"):
            return METHODS[method]
    raise AttributeError(f"module 'fastcred' has no attribute {name!r}")
