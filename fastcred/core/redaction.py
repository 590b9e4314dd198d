"""Keeping passwords, keys and signatures out of messages and stored files."""

import os
import re
from collections.abc import Iterable
from urllib.parse import unquote

from .errors import InputError

MASK, SHORTEST = "***", 3
_NAME = r"password|passwd|pwd|secret|token|signature|credential|(?:access|account|master|sas|api|private|customer)_?key"
_SECRETS = (
    re.compile(r"(://[^/\s:@]*:)(\S+)(?=@)"),  # scheme://user:password@host
    re.compile(
        rf"""((?:(?:{_NAME})(?:_id)?|\bsig)["']?\s*=\s*)(\{{(?:[^}}]|\}}\}})*\}}|'[^']*'|"[^"]*"|[^\s;&]+)""",
        re.IGNORECASE,
    ),
)


def is_secret(name: str) -> bool:
    """Whether a setting's name shows that its value is a secret."""
    return bool(re.search(_NAME, name, re.IGNORECASE)) and not re.search("skip_|_(file|path|uri)$", name.lower())


def secrets_in(text: str) -> list[str]:
    """The secrets in a URL or a connection string."""
    return [match[2].strip("{}'\"") for pattern in _SECRETS for match in pattern.finditer(text)]


def redacted(text: str, secrets: Iterable[str] = ()) -> str:
    """The text without these secrets, and without anything that is written like one."""
    for secret in sorted({form for one in secrets for form in (one, unquote(one))}, key=len, reverse=True):
        text = text.replace(secret, MASK) if len(secret) >= SHORTEST else text
    for pattern in _SECRETS:
        text = pattern.sub(rf"\1{MASK}", text)
    return text


def from_environment(argument: str, name: object) -> str:
    """The value of the variable that an argument names. What is no name is not shown: it may be the secret."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w*", name)):
        raise InputError(f"{argument} takes the name of an environment variable, such as WAREHOUSE, and not its value.")
    if not os.environ.get(name):
        raise InputError(
            f"The environment variable that {argument} names{f', {name},' * name.isupper()} is not set. Set it."
        )
    return os.environ[name]
