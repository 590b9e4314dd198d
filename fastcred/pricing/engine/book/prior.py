"""The rates that experience is rated against: a ratio counts relative to its rate g, with the weight w g^(2 - p)."""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any, Protocol, TypeAlias, cast

import polars as pl
import pyarrow as pa

from fastcred import bindings
from fastcred.core.allreduce import Communicator
from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred.ingest.keys.lookup import as_numbers
from fastcred_kernels.arrays import Flags, Floats

RowPlace = Callable[[int], str]  # says where a row is, for a message


class Prior(Protocol):
    """Gives each row a rate. It reads `columns`, of which `numbers` are numeric. `power` is the variance power p."""

    columns: list[str]
    numbers: list[str]
    power: float

    def rates(self, rows: pl.DataFrame, place: RowPlace, wanted: Flags | None = None) -> Floats:
        """NaN where a row has no rate. Only the `wanted` rows can cause an error."""

    def for_batches(self) -> "Prior":
        """A copy that counts the rows with unseen levels over many calls of `rates`, until `warn_of_unseen`."""
        return self

    def warn_of_unseen(self) -> None:
        """Warn of the rows that have been rated as unseen."""
        return

    def settings(self) -> Any:
        """What a fit records of the prior, as JSON."""

    def tables(self) -> dict[str, pa.Table]:
        """What a fit stores of the prior, to rate renewals with."""
        return {}

    def check_unit(self, per_weight: bool) -> None:
        """Warn if the rates are per row and the run's ratios per unit of weight, or the reverse."""
        return

    def check_level(self, comm: Communicator, weight: Floats, mean: Floats) -> None:
        """Warn if the risks' mean relativities are far from what the rates lead one to expect."""
        return


class SupportsPrior(Protocol):
    """A result that can serve as a prior, as a tariff does."""

    def _as_prior(self, power: float | None) -> Prior: ...


PriorSource: TypeAlias = str | SupportsPrior


class ColumnPrior(Prior):
    """Rates in a column of the data. They may be an index on any scale."""

    def __init__(self, column: str, power: float) -> None:
        self.columns, self.numbers, self.power = [column], [column], power

    def rates(self, rows: pl.DataFrame, place: RowPlace, wanted: Flags | None = None) -> Floats:
        return as_numbers(rows[self.columns[0]])

    def settings(self) -> str:
        return self.columns[0]


def checked_prior(prior: PriorSource | None, power: float | None) -> Prior | None:
    """The prior that the arguments prior and variance_power describe."""
    if prior is None and power is not None:
        raise InputError("variance_power says how the variance grows with the prior rate. Give prior too.")
    if power is not None:
        check_number("variance_power", power, "from 0 up: 1 for counts, 2 for severities", lambda x: x >= 0)
    if isinstance(prior, str):
        return ColumnPrior(prior, 1.0 if power is None else float(power))
    source = getattr(prior, "glm", None) or prior  # a job's tariff
    if source is not None and not hasattr(source, "_as_prior"):
        raise InputError(f"prior takes the name of a column of rates, or a tariff from glm, not {prior!r:.60}.")
    return None if source is None else source._as_prior(power)


def stored_prior(settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Prior | None:
    """The prior that a fit has stored."""
    source, power = settings["prior"], settings["variance_power"]
    if isinstance(source, str | None):
        return checked_prior(source, power)
    return cast(Prior, resolve_name(bindings.TARIFF_PRIOR).stored(source, tables, power))
