"""Flags that stand for small objects, written NAME, NAME:1.5, NAME:a=1,b=2 or NAME:{JSON}."""

import ast
import inspect
import json
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError, suggest
from .common import number_or_text


def from_json(text: str, flag: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{flag} is not JSON: {error}. Put names in double quotes.") from None


def built(text: str, flag: str, kinds: Mapping[str, Callable[..., Any]]) -> Any:
    name, _, rest = text.partition(":")
    if name not in kinds:
        raise InputError(f"{flag} cannot be {name!r}. {suggest(name, kinds)}")
    pairs = [] if rest.startswith("{") or not rest else [item.rpartition("=") for item in rest.split(",")]
    plain = [number_or_text(value) for _, sign, value in pairs if not sign]
    named = from_json(rest, flag) if rest.startswith("{") else {k.strip(): number_or_text(v) for k, s, v in pairs if s}
    try:
        own = inspect.signature(kinds[name]).bind(*plain, **named).arguments
    except TypeError as error:
        known = ", ".join(inspect.signature(kinds[name]).parameters)
        raise InputError(
            f"{flag} {name}: {error}. It takes {known}, as in {name}:a=1,b=2 or {name}:{{JSON}}."
        ) from None
    if isinstance(own.get("density"), str):
        own["density"] = _distribution(own["density"], flag)
    return kinds[name](**own)


def _distribution(text: str, flag: str) -> Any:
    """One of SciPy's, such as lognorm(0.5, scale=0.1). Nothing is evaluated but literals."""
    from scipy import stats

    try:
        call: Any = ast.parse(text, mode="eval").body
        if isinstance(kind := getattr(stats, call.func.id), stats.rv_continuous):
            return kind(*map(ast.literal_eval, call.args), **{k.arg: ast.literal_eval(k.value) for k in call.keywords})
    except (SyntaxError, AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"{flag} has the density {text!r}. Write one of scipy.stats, such as lognorm(0.5, scale=0.1).")
