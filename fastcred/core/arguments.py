"""Checks of arguments that every entry point shares."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, get_args

from .errors import InputError, suggest, warn

if TYPE_CHECKING:
    from fastcred_kernels.arrays import Floats


def check_choice(argument: str, value: object, literal: Any) -> None:
    """Check a value against the `Literal` that annotates it."""
    choices = get_args(literal)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} cannot be {value!r}. {suggest(value, choices)}")


def check_integer(argument: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        limit = "up" if most == math.inf else f"to {most:,}"
        raise InputError(f"{argument} must be a whole number from {least} {limit}, not {value!r:.60}.")


def check_number(argument: str, value: object, need: str, holds: Callable[[float], bool] = math.isfinite) -> None:
    """Check that a value is a finite number for which `holds` is true. `need` says so in words."""
    if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value) and holds(float(value))):
        raise InputError(f"{argument} must be {need}, not {value!r:.60}.")


def check_growth(argument: str, value: Any, period: str = "period") -> None:
    check_number(argument, value, "a growth above -1 (0.03 is 3%)", lambda x: x > -1)
    if value >= 1:
        warn(f"{argument} is {value:g}, which is {value:.0%} a {period}. For {value:g}%, write {value / 100:g}.")


def check_array(
    argument: str, value: Any, need: str, shape: tuple[int, ...], least: float = -math.inf, most: float = math.inf
) -> "Floats":
    """A value as an array of floats of this shape and range. A length of -1 is any but 0."""
    import numpy as np  # the command line starts without it

    with suppress(TypeError, ValueError):
        array = np.array(value, np.float64)
        fits = all(side == wanted or (side and wanted < 0) for side, wanted in zip(array.shape, shape, strict=True))
        if fits and (np.isfinite(array) & (array >= least) & (array <= most)).all():
            return array
    raise InputError(f"{argument} must be {need}, not {value!r:.60}.")


def column_names(argument: str, value: str | Sequence[str] | None) -> tuple[str, ...]:
    """The names in an argument that takes one column or several."""
    names = () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} takes the names of columns, not {type(value).__name__} {value!r:.60}.")
    return names


def required_columns(argument: str, value: str | Sequence[str], which: str) -> tuple[str, ...]:
    if not (names := column_names(argument, value)):
        raise InputError(f"{argument} must name the columns {which}.")
    return names


def check_single(**arguments: object) -> None:
    for argument, value in arguments.items():
        if not isinstance(value, str | None):
            raise InputError(f"{argument} takes the name of one column, not {type(value).__name__} {value!r:.60}.")


def check_named_once(keys: Sequence[str]) -> None:
    for name in keys:
        if keys.count(name) > 1:
            raise InputError(f"Column {name!r} is named twice among the keys. Name it once.")


def interaction_of(factors: Sequence[str], interaction: object) -> tuple[int, ...]:
    """The positions among the factors of those that an interaction names."""
    names = interaction.split(":") if isinstance(interaction, str) else interaction
    if not isinstance(names, list | tuple) or len(set(map(str, names))) < 2:
        raise InputError(
            f"An interaction names two or more factors, as ('a', 'b') or 'a:b' does, not {interaction!r:.60}."
        )
    for name in names:
        if name not in factors:
            raise InputError(
                f"interactions has {name!r}, which is not among the model's columns. {suggest(name, factors)}"
            )
    return tuple(sorted({factors.index(name) for name in names}))
