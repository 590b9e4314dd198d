"""Calls of the public functions that are written as tables of arguments, and checked before they read anything."""

import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from .errors import InputError, check_choice, listening
from .objects import built, check_names
from .options import ModelName, resolve


class _Reached(Exception):
    """Stops a call on purpose, where it would read its data."""


class _Unread:
    """A path that stops the call when it is first looked at."""

    def __fspath__(self) -> str:
        raise _Reached


def public(name: str) -> Callable[..., Any]:
    function: Callable[..., Any] = getattr(import_module("fastcred"), name.replace("-", "_"))
    return function


def model_of(name: object) -> Callable[..., Any]:
    check_choice("model", name, ModelName)
    return public(str(name))


def arguments_of(function: Callable[..., Any]) -> dict[str, bool]:
    """Whether each is required. The `model` of bayes is called distribution, since model chooses the function."""
    own = inspect.signature(function).parameters
    names = {name: "distribution" if name == "model" else name for name in own if name not in ("data", "options")}
    return {called: own[name].default is inspect.Parameter.empty for name, called in names.items()}


def prepared(
    function: Callable[..., Any], given: Mapping[str, Any], where: str, others: Collection[str] = ()
) -> dict[str, Any]:
    """The arguments by their own names, with objects in place of their descriptions. `others` are left out."""
    known = arguments_of(function)
    check_names(given, [*known, *others], where)
    if lacking := [name for name, required in known.items() if required and name not in given]:
        raise InputError(f"{where} needs {' and '.join(lacking)}.")
    return with_objects({name: value for name, value in given.items() if name not in others})


def with_objects(given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """`prefix` goes before an argument's name in messages."""
    own = dict(given)
    if isinstance(own.get("loading"), str | Mapping):
        own["loading"] = built(own["loading"], f"{prefix}loading", import_module("fastcred.pricing.loadings").LOADINGS)
    if "distribution" in own:
        law, kinds = own.pop("distribution"), import_module("fastcred.pricing.bayes").KINDS
        own["model"] = built(law, f"{prefix}distribution", kinds) if isinstance(law, str | Mapping) else law
    return own


def rehearse(function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    """Every function checks its arguments before it opens its data."""
    alone = replace(resolve(arguments.get("options")), scheduler=None)
    with listening(silent=True), suppress(_Reached):
        function(_Unread(), **{**arguments, "options": alone})
