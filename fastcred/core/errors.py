"""Errors and warnings, and helpers for wording them."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SYNONYMS = {"gaussian": "normal"}


class FastcredError(Exception):
    """The base of every error that fastcred raises."""


class InputError(FastcredError):
    """The data or the arguments cannot be used as they are."""


class FastcredWarning(UserWarning):
    """The run finished, but some rows or portfolios need a look."""


class ExampleWarning(str):
    """A warning that shows one case of its `topic`. Of those that the pieces of a run give, the first is enough."""

    topic = ""

    def of(self, topic: str) -> "ExampleWarning":
        self.topic = topic
        return self


_listener: ContextVar[tuple[list[str], bool] | None] = ContextVar("listener", default=None)


@contextmanager
def collect_warnings(silent: bool = False) -> Iterator[list[str]]:
    """Collects the warnings of this call alone, whatever other threads do."""
    collected: list[str] = []
    token = _listener.set((collected, silent))
    try:
        yield collected
    finally:
        _listener.reset(token)


def warn(message: str) -> None:
    """Warn from the user's own line, however deep the call."""
    if listener := _listener.get():
        collected, silent = listener
        repeated = message in collected
        collected += [message] * (not repeated)
        if silent or repeated:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("fastcred."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FastcredWarning, stacklevel=level)


def quote_all(names: Iterable[object], most: int = 12) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def suggest(name: object, known: Collection[str]) -> str:
    """The nearest of the known names, or all of them where none is near."""
    folded = {option.casefold(): option for option in known}
    asked = str(name).casefold()
    near = difflib.get_close_matches(SYNONYMS.get(asked, asked), folded, n=1)
    return f"Did you mean {folded[near[0]]!r}?" if near else f"Choose from {quote_all(known, 24)}."


def first_line(error: BaseException) -> str:
    """A library's message without the advice meant for its own callers."""
    return (str(error).strip() or type(error).__name__).splitlines()[0]
