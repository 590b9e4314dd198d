"""The tariff that experience is rated against: a ratio counts relative to its rate g, with the weight w g^(2 - p)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Flags, Floats

from ..errors import InputError, check_number, warn
from ..ingest.lookup import as_numbers
from ..peers import Peers

if TYPE_CHECKING:
    from ..tariff.result import Tariff
    from ..tariff.scoring import Place, Scorer

PriorSource: TypeAlias = Union[str, "Tariff"]
PREFIX = "tariff_"


def _scorer(settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> "Scorer":
    from ..tariff.scoring import Scorer  # most runs have no tariff

    return Scorer(settings, tables)


def _check_level(sums: list[tuple[float, float]]) -> None:
    weight, loss = np.sum(sums, 0)
    if loss > 0 and not 0.1 < loss / weight < 10:
        warn(
            f"The experience is {loss / weight:,.3g} times what the tariff expects. Check that both are of the same "
            "kind of loss, and in the same units."
        )


class Prior:
    def __init__(self, source: "str | Scorer", power: float) -> None:
        self._source, self.power = source, power
        self.columns = [source] if isinstance(source, str) else source.columns
        self.numbers = [source] if isinstance(source, str) else source.spec.numbers

    @staticmethod
    def checked(prior: "PriorSource | None", power: float | None) -> "Prior | None":
        if prior is None and power is not None:
            raise InputError("variance_power says how the variance grows with the prior rate. Give prior too.")
        if power is not None:
            check_number("variance_power", power, "from 0 up: 1 for counts, 2 for severities", lambda x: x >= 0)
        if isinstance(prior, str):
            return Prior(prior, 1.0 if power is None else float(power))
        if prior is None:
            return None
        prior = getattr(prior, "glm", None) or prior  # a job's
        if getattr(prior, "_kind", None) != "tariff":
            raise InputError(f"prior takes the name of a column of rates, or a tariff from glm, not {prior!r:.60}.")
        return Prior(_scorer(prior.settings, prior._tables), float(prior.settings["power"] if power is None else power))

    @staticmethod
    def stored(settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> "Prior | None":
        if (source := settings["prior"]) is None:
            return None
        own = {name.removeprefix(PREFIX): tables[name] for name in tables if name.startswith(PREFIX)}
        return Prior(source if isinstance(source, str) else _scorer(source, own), settings["variance_power"])

    def check_unit(self, per_weight: bool) -> None:
        """A tariff's rates and the run's ratios must both be per unit of weight, or both per row."""
        own = None if isinstance(self._source, str) else self._source.settings
        if own and per_weight != (own["weight"] is not None or own["ratio"] is not None):
            units = ("row", "unit of weight")
            warn(
                f"The tariff gives rates per {units[not per_weight]}, and this run's ratios are per "
                f"{units[per_weight]}. Give both the same weight, or both none if the exposure is in an offset."
            )

    def check_level(self, peers: Peers, weight: Floats, mean: Floats) -> None:
        """A column may be an index on any scale, but a tariff that is tenfold off was fitted to something else."""
        if not isinstance(self._source, str):
            peers.exchange(_check_level, (float(weight.sum()), float(np.nansum(weight * mean))))

    def settings(self) -> dict[str, Any]:
        source = self._source
        return {"prior": source if isinstance(source, str) else dict(source.settings), "variance_power": self.power}

    def tables(self) -> dict[str, pa.Table]:
        """A fit carries its tariff, to rate renewals with."""
        return (
            {} if isinstance(self._source, str) else {PREFIX + name: one for name, one in self._source.tables.items()}
        )

    def rates(self, rows: pl.DataFrame, place: "Place", wanted: Flags | None = None) -> Floats:
        if isinstance(self._source, str):
            return as_numbers(rows[self._source])
        return self._source.rates(rows, self._source.spec.unseen, place, wanted)
