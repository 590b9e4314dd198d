"""Libraries that are installed only with one of fastcred's extras."""

from importlib import import_module
from typing import Any

from .errors import InputError, first_line


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import a library, or raise an error that names its extra. `purpose` is the subject of that message."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra {extra!r} ({first_line(error)}). Install fastcred with it: "
            f"pip install '.[{extra}]'."
        ) from None
