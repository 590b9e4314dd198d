"""Small objects in flags and job files: NAME, NAME:1.5, NAME:a=1,b=2, NAME:{JSON}, or a table with a name."""

import ast
import inspect
import json
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

from .errors import InputError, suggest


def number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def from_json(text: str, flag: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{flag} is not JSON: {error}. Put names in double quotes.") from None


def check_known_keys(given: Iterable[str], known: Collection[str], where: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{where} has no key {name!r}. {suggest(name, known)}")


def parse_description(text: str, flag: str) -> tuple[str, list[Any], dict[str, Any]]:
    """The name, the arguments without a name, and those with one."""
    name, _, rest = text.partition(":")
    pairs = [] if rest.startswith("{") or not rest else [item.rpartition("=") for item in rest.split(",")]
    plain = [number_or_text(value) for _, sign, value in pairs if not sign]
    named = from_json(rest, flag) if rest.startswith("{") else {k.strip(): number_or_text(v) for k, s, v in pairs if s}
    return name, plain, named


def build_object(text: str | Mapping[str, Any], flag: str, kinds: Mapping[str, Callable[..., Any]]) -> Any:
    if not isinstance(text, str) and not (isinstance(text, Mapping) and isinstance(text.get("name"), str)):
        raise InputError(f"{flag} takes a name, or a table such as {{name = {next(iter(kinds))!r}}}, not {text!r:.60}.")
    name, plain, named = parse_description(text if isinstance(text, str) else text["name"], flag)
    if name not in kinds:
        raise InputError(f"{flag} cannot be {name!r}. {suggest(name, kinds)}")
    if not isinstance(text, str):
        named |= {key: value for key, value in text.items() if key != "name"}
        check_known_keys(named, inspect.signature(kinds[name]).parameters, f"{flag} {name}")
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
    """The SciPy distribution that a text such as lognorm(0.5, scale=0.1) names. Only literals are evaluated."""
    from scipy import stats

    try:
        call: Any = ast.parse(text, mode="eval").body
        if isinstance(kind := getattr(stats, call.func.id), stats.rv_continuous):
            return kind(*map(ast.literal_eval, call.args), **{k.arg: ast.literal_eval(k.value) for k in call.keywords})
    except (SyntaxError, AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"{flag} has the density {text!r}. Write one of scipy.stats, such as lognorm(0.5, scale=0.1).")
