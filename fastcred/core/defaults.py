"""Default values that can be told from the same value given on purpose, so that only a default is questioned."""

from typing import Any


class _DefaultNumber(float):
    pass


class _DefaultText(str):
    pass


def default(value: float | str) -> Any:
    """Marks an argument's default. It equals `value`, and is stored as that."""
    return _DefaultText(value) if isinstance(value, str) else _DefaultNumber(value)


def is_default(value: object) -> bool:
    return isinstance(value, _DefaultNumber | _DefaultText)
