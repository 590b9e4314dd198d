"""The figures of a result that guards watch and reports lead with."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl


def priced_column(names: Sequence[str]) -> str:
    """The premium that is charged: capped and loaded, as far as the table has those."""
    stems = (
        f"{cap}{load}{what}"
        for cap in ("capped_", "")
        for load in ("loaded_", "")
        for what in ("premium", "relativity")
    )
    return next(name for name in stems if name in names)


def keys_of(settings: Mapping[str, Any]) -> list[str]:
    return [*settings["by"], *settings["risk"]]


def mean_premium(premiums: pl.DataFrame) -> float | None:
    """The mean premium, weighted by each risk's weight."""
    premium, weight = premiums[priced_column(premiums.columns)], premiums["weight"]
    total = weight.filter(premium.is_not_null()).to_numpy().sum()
    return float((premium * weight).drop_nulls().to_numpy().sum() / total) if total else None
