"""A result as the review and the report read it: our columns have their usual names, whatever the keys are called."""

from collections.abc import Mapping
from typing import Any, TypeVar

import polars as pl

from fastcred.core.names import SETTING, SharedNames

from . import assumptions

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
KEY_LISTS = ("by", "risk")
SINGLE_KEYS = ("origin", "development", "valuation", "period")


def names_of(settings: Mapping[str, Any]) -> SharedNames:
    """The names that a fit or a reserve run shares with its keys."""
    keys = [key for setting in KEY_LISTS for key in settings.get(setting) or ()]
    keys += [settings[setting] for setting in SINGLE_KEYS if settings.get(setting)]
    return SharedNames.recorded(keys, settings)


def working_settings(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    names = names_of(settings)
    if not names.shared:
        return settings
    working = {name: value for name, value in settings.items() if name != SETTING}
    for setting in KEY_LISTS:
        if setting in settings:
            working[setting] = [names.working_key(key) for key in settings[setting]]
    for setting in SINGLE_KEYS:
        if settings.get(setting):
            working[setting] = names.working_key(settings[setting])
    return working


def working_table(name: str, table: Frame, names: SharedNames) -> Frame:
    """The table of this name. Rejected rows and the user's own tables have no keys of the result, and stay."""
    if not names.shared or name == "rejected" or name.startswith(assumptions.SETTING):
        return table
    columns = table.collect_schema().names()
    return table.rename(dict(zip(columns, names.working(columns), strict=True)))
