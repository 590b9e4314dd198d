"""The public function of each model in the registry."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from inspect import Parameter, Signature
from typing import Any

from fastcred.pricing.engine.model import Model
from fastcred.pricing.engine.request import price
from fastcred.pricing.models.registry import MODELS

SHARED = ("loss", "ratio", "weight", "period", "grain", "by", "structure", "prior", "variance_power", "options")


def model_function(name: object) -> Callable[..., Any]:
    """The function that the model's module defines under its name, or else one that is made from its fields."""
    kind = MODELS.find(name)
    return getattr(import_module(kind.__module__), kind.name.replace("-", "_"), None) or _function_of(kind)


@cache
def _function_of(kind: type[Model[Any]]) -> Callable[..., Any]:
    own = inspect.signature(kind).parameters
    keyword = partial(Parameter, kind=Parameter.KEYWORD_ONLY)
    shared = [keyword("risk"), *(keyword(name, default=None) for name in SHARED)]
    signature = Signature([Parameter("data", Parameter.POSITIONAL_OR_KEYWORD), *shared, *own.values()])

    def function(*data: Any, **arguments: Any) -> Any:
        (call := signature.bind(*data, **arguments)).apply_defaults()
        return price(kind(**{name: call.arguments[name] for name in own}), call.arguments)

    function.__name__, function.__doc__ = kind.name.replace("-", "_"), kind.__doc__
    vars(function)["__signature__"] = signature
    return function
