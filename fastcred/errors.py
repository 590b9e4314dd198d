"""Errors and warnings, and the checks of arguments that every entry point shares."""

import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, get_args

if TYPE_CHECKING:
    from fastcred_kernels.arrays import Floats

SYNONYMS = {"gaussian": "normal"}


class FastcredError(Exception):
    """The base of every error that fastcred raises."""


class InputError(FastcredError):
    """The data or the arguments cannot be used as they are."""


class FastcredWarning(UserWarning):
    """The run finished, but some rows or portfolios need a look."""


class Example(str):
    """A warning that shows one case of its `topic`. Of those that the pieces of a run give, the first is enough."""

    topic = ""

    def of(self, topic: str) -> "Example":
        self.topic = topic
        return self


_listener: ContextVar[tuple[list[str], bool] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(silent: bool = False) -> Iterator[list[str]]:
    """Collects the warnings of this call alone, whatever other threads do."""
    heard: list[str] = []
    token = _listener.set((heard, silent))
    try:
        yield heard
    finally:
        _listener.reset(token)


def warn(message: str) -> None:
    """Warn from the user's own line, however deep the call."""
    if listener := _listener.get():
        heard, silent = listener
        repeated = message in heard
        heard += [message] * (not repeated)
        if silent or repeated:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("fastcred."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FastcredWarning, stacklevel=level)


def listed(names: Iterable[object], most: int = 12) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def suggest(name: object, known: Collection[str]) -> str:
    """The nearest of the known names, or all of them where none is near."""
    folded = {option.casefold(): option for option in known}
    asked = str(name).casefold()
    near = difflib.get_close_matches(SYNONYMS.get(asked, asked), folded, n=1)
    return f"Did you mean {folded[near[0]]!r}?" if near else f"Choose from {listed(known, 24)}."


def check_choice(argument: str, value: object, literal: Any) -> None:
    """Check a value against the `Literal` that annotates it."""
    choices = get_args(literal)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} cannot be {value!r}. {suggest(value, choices)}")


def check_whole(argument: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        limit = "up" if most == math.inf else f"to {most:,}"
        raise InputError(f"{argument} must be a whole number from {least} {limit}, not {value!r:.60}.")


def check_number(argument: str, value: object, need: str, holds: Callable[[float], bool] = math.isfinite) -> None:
    """`need` puts `holds` into words."""
    if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value) and holds(float(value))):
        raise InputError(f"{argument} must be {need}, not {value!r:.60}.")


def check_growth(argument: str, value: Any) -> None:
    check_number(argument, value, "a growth above -1 (0.03 is 3%)", lambda x: x > -1)
    if value >= 1:
        warn(f"{argument} is {value:g}, which is {value:.0%} a period. For {value:g}%, write {value / 100:g}.")


def check_array(
    argument: str, value: Any, need: str, shape: tuple[int, ...], least: float = -math.inf, most: float = math.inf
) -> "Floats":
    """A length of -1 is any but 0."""
    import numpy as np  # the command line starts without it

    with suppress(TypeError, ValueError):
        array = np.array(value, np.float64)
        fits = all(side == wanted or (side and wanted < 0) for side, wanted in zip(array.shape, shape, strict=True))
        if fits and (np.isfinite(array) & (array >= least) & (array <= most)).all():
            return array
    raise InputError(f"{argument} must be {need}, not {value!r:.60}.")


def first_line(error: BaseException) -> str:
    """A library's message without the advice meant for its own callers."""
    return (str(error).strip() or type(error).__name__).splitlines()[0]
