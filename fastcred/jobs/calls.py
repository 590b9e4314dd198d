"""Turning the keys of a job file, or the flags of a command, into the arguments of a public function."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from fastcred.core.descriptions import build_object, check_known_keys
from fastcred.core.errors import InputError
from fastcred.pricing.engine.loadings import LOADINGS
from fastcred.pricing.models.bayes.model import DISTRIBUTIONS


def arguments_of(function: Callable[..., Any]) -> dict[str, bool]:
    """The arguments after a function's data, and whether each is required. The `model` of bayes is distribution."""
    own = inspect.signature(function).parameters
    names = {name: "distribution" if name == "model" else name for name in list(own)[1:] if name != "options"}
    return {called: own[name].default is inspect.Parameter.empty for name, called in names.items()}


def checked_arguments(
    function: Callable[..., Any], given: Mapping[str, Any], where: str, others: Collection[str] = ()
) -> dict[str, Any]:
    """The arguments by their own names, with objects in place of their descriptions. `others` are left out."""
    known = arguments_of(function)
    check_known_keys(given, [*known, *others], where)
    if lacking := [name for name, required in known.items() if required and name not in given]:
        raise InputError(f"{where} needs {' and '.join(lacking)}.")
    return build_objects({name: value for name, value in given.items() if name not in others})


def build_objects(given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Replace descriptions of loadings and distributions by objects. In messages, `prefix` goes before the name."""
    own = dict(given)
    if isinstance(own.get("loading"), str | Mapping):
        own["loading"] = build_object(own["loading"], f"{prefix}loading", LOADINGS)
    if "distribution" in own:
        law = own.pop("distribution")
        own["model"] = (
            build_object(law, f"{prefix}distribution", DISTRIBUTIONS) if isinstance(law, str | Mapping) else law
        )
    return own
