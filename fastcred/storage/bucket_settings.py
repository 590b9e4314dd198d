"""The settings of one bucket, from `storage_options` and the environment, in the form that each library takes."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fastcred.core.errors import InputError

# A store that stops answering ends a run within two minutes. A transfer that goes on, however slowly, is waited for:
# the libraries' own limit on a whole request is 30 seconds, and cannot be switched off.
PATIENCE = {"connect_timeout": "10s", "read_timeout": "20s", "timeout": "7days", "max_retries": "5"}
RETRY_SECONDS = 30
DEFAULT_REGION = "us-east-1"

# The variables whose values go into a request. Others, such as AWS_PAGER, belong to other programs.
_VARIABLES = {
    "aws": r"AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY|(SESSION_)?TOKEN|(DEFAULT_)?REGION|ENDPOINT(_URL(_S3)?)?)",
    "azure": r"AZURE_(STORAGE_\w+|ENDPOINT|CLIENT_ID|CLIENT_SECRET|TENANT_ID)",
    "google": r"GOOGLE_(SERVICE_ACCOUNT\w*|APPLICATION_CREDENTIALS|BASE_URL)",
}
_CLOUDS = {"s3": "aws", "s3a": "aws", "gs": "google", "az": "azure", "abfs": "azure", "abfss": "azure"}
_SYNONYMS = {
    "endpoint_url": "endpoint",
    "endpoint_url_s3": "endpoint",
    "storage_endpoint": "endpoint",
    "base_url": "endpoint",
    "token": "session_token",
    "default_region": "region",
}
_KEY_SETTINGS = ("access_key_id", "secret_access_key", "session_token")


def _meaning(name: str) -> str:
    """One name for all the names of a setting: AWS_ENDPOINT_URL and aws_endpoint are both 'endpoint'."""
    short_name = re.sub("^(aws|azure|google)_", "", name.lower())
    return _SYNONYMS.get(short_name, short_name)


@dataclass(frozen=True)
class AccessKeys:
    """Keys for S3. A library that is given them in a function looks for no others, and adds no token to them."""

    key_id: str = field(repr=False)
    secret: str = field(repr=False)
    token: str | None = field(repr=False)

    def for_obstore(self) -> dict[str, Any]:
        keys = {"access_key_id": self.key_id, "secret_access_key": self.secret}
        return {**keys, "token": self.token, "expires_at": None}

    def for_polars(self) -> tuple[dict[str, str], None]:
        return self.by_name(), None  # they do not expire

    def by_name(self) -> dict[str, str]:
        keys = {"aws_access_key_id": self.key_id, "aws_secret_access_key": self.secret}
        if self.token:
            keys["aws_session_token"] = self.token
        return keys


class BucketSettings:
    """`options` are what the user gave, as text, with our defaults. The libraries add the environment themselves."""

    def __init__(self, url: str, storage_options: Mapping[str, object]) -> None:
        cloud = _CLOUDS[url.partition(":")[0]]
        self.is_s3 = cloud == "aws"
        self.given = _as_text(storage_options)
        # In order of their names, a variable comes after those that it overrules: AWS_ENDPOINT_URL_S3 is the last.
        variables = {name: os.environ[name] for name in sorted(os.environ) if re.fullmatch(_VARIABLES[cloud], name)}
        self._from_environment = {_meaning(name): value for name, value in variables.items() if value}
        self._from_options = {_meaning(name): value for name, value in self.given.items()}
        for name, value in (variables | self.given).items():
            if name in self.given or _meaning(name) not in self._from_options:
                _check_setting(name, value)
        if self.is_s3:
            self._check_s3_endpoint()

        self.options = PATIENCE | self.given
        if str(self.value("endpoint")).startswith("http://"):
            self.options.setdefault("allow_http", "true")
        self.keys = self._access_keys()

    def value(self, meaning: str) -> str | None:
        return self._from_options.get(meaning, self._from_environment.get(meaning))

    def _check_s3_endpoint(self) -> None:
        overruling = os.environ.get("AWS_ENDPOINT_URL_S3")
        if overruling and overruling.rstrip("/") != str(self.value("endpoint")).rstrip("/"):
            raise InputError(
                "The variable AWS_ENDPOINT_URL_S3 names another endpoint than storage_options, and would overrule it. "
                "Unset that variable, or set AWS_ENDPOINT_URL in its place."
            )
        asks_for_fips = os.environ.get("AWS_USE_FIPS_ENDPOINT", "").lower() == "true"
        if asks_for_fips and not self.value("endpoint"):
            raise InputError(
                "AWS_USE_FIPS_ENDPOINT is true, but fastcred does not choose such an endpoint by itself. Name it in "
                "AWS_ENDPOINT_URL, such as https://s3-fips.us-east-1.amazonaws.com."
            )

    def _access_keys(self) -> AccessKeys | None:
        key_id = self.value("access_key_id")
        secret = self.value("secret_access_key")
        if not (self.is_s3 and key_id and secret):
            return None
        token = self.value("session_token")
        if self._from_environment.get("access_key_id", key_id) != key_id:
            token = self._from_options.get("session_token")  # the environment's token belongs to other keys
        return AccessKeys(key_id, secret, token or None)

    def options_without_keys(self) -> dict[str, str]:
        """The options for a library that is given `keys` apart from them."""
        if self.keys is None:
            return dict(self.options)
        return {name: value for name, value in self.options.items() if _meaning(name) not in _KEY_SETTINGS}

    def polars_arguments(self) -> dict[str, Any]:
        """Polars fills in whatever is left out from ~/.aws, and from whichever profile comes first there."""
        options: dict[str, Any] = self.options_without_keys()
        options["max_retries"] = int(options["max_retries"])
        options["retry_timeout_ms"] = 1000 * RETRY_SECONDS
        if self.is_s3 and "region" not in self._from_options:
            options["aws_region"] = self.value("region") or DEFAULT_REGION
        provider = self.keys.for_polars if self.keys else None
        return {"storage_options": options, "credential_provider": provider}

    def delta_options(self) -> dict[str, str]:
        options = self.options_without_keys()
        options["retry_timeout"] = f"{RETRY_SECONDS}s"
        if self.keys is None:
            return options
        if "session_token" in self._from_environment:
            options["aws_session_token"] = ""  # deltalake has no other way to leave out the environment's token
        return options | self.keys.by_name()


def _as_text(storage_options: Mapping[str, object]) -> dict[str, str]:
    options = {}
    for name, value in storage_options.items():
        library_name = re.sub("^(aws|azure|google)_(?=allow_http)", "", name.lower())
        options[library_name] = str(value).lower() if isinstance(value, bool) else str(value)
    return options


def _check_setting(name: str, value: str) -> None:
    """Refuse the values over which the libraries panic."""
    is_json = value.lstrip().startswith("{")
    if value != value.strip() and not is_json:
        raise InputError(f"The setting {name} starts or ends with a space or a line end. Remove that.")
    if _meaning(name) == "endpoint" and value and not re.fullmatch(r"https?://\S+", value):
        raise InputError(f"The setting {name} must be an address that starts with https:// or http://.")
