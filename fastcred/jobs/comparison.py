"""This run against the last one in the same folder: caps, changes and guards."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from ..errors import FastcredError, InputError, warn
from ..ingest.lookup import find_rows, first_rows
from ..ingest.scan import check_keys
from ..pricing.fit import Fit, columns_of
from ..results import store
from ..results.folder import read_manifest
from ..results.lazy import LazyTables, unbuilt
from ..results.result import Result
from ..results.status import nullable
from . import movement
from .caps import capped
from .file import Caps, Guards
from .movement import changes
from .result import steps_of
from .totals import keys_of, mean_premium, priced_column, total_reserves

NEEDED = {"price": ("premiums", "structure"), "reserve": ("totals",)}


class Comparison:
    """`tables` has the changes, and `totals` the figures that guards watch, as they were and are."""

    def __init__(self, folder: Path, note: Callable[[str], None]) -> None:
        self._note, self._folder = note, folder
        self._manifest = None if read_manifest(folder) is None else store.checked_manifest(folder)
        self._steps = steps_of(self._manifest) if self._manifest else {}
        self.tables: dict[str, pl.DataFrame] = {}
        self.totals: list[dict[str, Any]] = []

    def _before(self, step: str) -> list[pl.DataFrame]:
        names = [self._steps[step]["tables"][name] for name in NEEDED[step]]
        try:
            tables = store.read(self._folder, names)[1]
        except InputError as error:
            raise InputError(f"{error} To run without a comparison, move {str(self._folder)!r} away.") from error
        return [pl.DataFrame(tables[name]) for name in names]

    def _comparable(self, step: str, result: Result, meaning: Callable[[Mapping[str, Any]], object]) -> bool:
        if step in self._steps and meaning(self._steps[step]["settings"]) != meaning(result.settings):
            warn(
                f"The last run of [{step}] had other keys or another scale, so nothing is compared, capped or guarded."
            )
            del self._steps[step]
        return step in self._steps

    def _total(self, kind: str, name: str, previous: float | None, current: float | None) -> None:
        self.totals.append({"kind": kind, "name": name, "previous": previous, "current": current})

    def rows(self, step: str, result: Result) -> None:
        self._total(
            "rows", f"rows used in [{step}]", self._steps.get(step, {}).get("rows", {}).get("used"), result.rows.used
        )

    def price(self, fit: Fit, caps: Caps) -> Fit:
        """With a column of capped premiums, if there are caps."""
        known = self._comparable("price", fit, lambda own: (keys_of(own), own["prior"] is None))
        now, keys, by = pl.DataFrame(fit.premiums), keys_of(fit.settings), fit.settings["by"]
        check_keys(keys, movement.FIGURES)
        check_keys(by, ["parameter"])
        before, structure = self._before("price") if known else (None, None)
        if caps != Caps():
            column = self._capped(before, now, keys, by, caps)
            table = fit.premiums.append_column(column.name, column.to_arrow())
            others = {name: unbuilt(fit._tables, name) for name in fit._tables}
            fit, now = replace(fit, _tables=LazyTables({**others, "premiums": table})), now.hstack([column])
        name = "mean premium" if fit.settings["prior"] is None else "mean relativity"
        self._total("total", name, None if before is None else mean_premium(before), mean_premium(now))
        if caps != Caps():  # or the caps would hide from the guard what the data did
            old_mean, new_mean = (
                None if one is None else mean_premium(one.select(~cs.starts_with("capped_"))) for one in (before, now)
            )
            self._total("total", f"{name} before caps", old_mean, new_mean)
        if before is not None and structure is not None:
            moved = changes(before, now, keys, (priced_column(before.columns), priced_column(now.columns)), "weight")
            old, new = (movement.parameters(one, by) for one in (structure, pl.DataFrame(fit.structure)))
            drift = changes(old, new, [*by, "parameter"], ("current", "current"))
            self.tables |= {"premium_changes": moved, "premium_movers": movement.movers(moved, "weight")}
            self.tables["structure_changes"] = drift
        return fit

    def _capped(
        self, before: pl.DataFrame | None, now: pl.DataFrame, keys: list[str], by: list[str], caps: Caps
    ) -> pl.Series:
        name = priced_column(now.columns)
        if before is None:
            return now[name].alias(f"capped_{name}")
        old, new = movement.comparable_keys(before, now, keys)
        rows = find_rows(old, new, keys)
        previous, premium = before[priced_column(before.columns)].gather(rows).to_numpy(), now[name].to_numpy()
        same_caps = (self._manifest or {})["settings"].get("job", {}).get("caps") == asdict(caps)
        edges = np.append(first_rows(columns_of(now, by)).to_numpy(), now.height).astype(np.int64)
        standing = np.zeros(now.height, np.bool_)
        if same_caps and name in before.columns:  # or each repeat would be one more step
            same = np.isclose(before[name].gather(rows).to_numpy(), premium, 1e-9, 0, equal_nan=True)
            standing = np.logical_and.reduceat(same, edges[:-1]).repeat(np.diff(edges))
        if standing.all():
            self._note("[price] The model's premiums are those of the last run, so the capped ones stand too.")
        moved = capped(np.where(standing, previous, premium), previous, now["weight"].to_numpy(), edges, caps)
        return nullable(moved).alias(f"capped_{name}")

    def reserve(self, run: Result) -> None:
        now, earlier = pl.DataFrame(run._tables["totals"]), {}
        check_keys(run.settings["by"], movement.FIGURES)
        if self._comparable("reserve", run, lambda own: own["by"]):
            [before] = self._before("reserve")
            moved = changes(before, now, [*run.settings["by"], "method"], ("reserve", "reserve"))
            self.tables |= {"reserve_changes": moved, "reserve_movers": movement.movers(moved)}
            earlier = total_reserves(before)
            if not earlier.keys() & set(now["method"]):
                warn("The last run of [reserve] had other methods, so no total reserve is compared or guarded.")
        for method, total in total_reserves(now).items():
            self._total("total", f"reserve by {method}", earlier.get(method), total)

    def guard(self, guards: Guards, force: bool) -> None:
        faults = []
        for one in self.totals:
            previous, current = one["previous"], one["current"] or 0
            key = "rows_fall" if one["kind"] == "rows" else "total_change"
            if previous is None or (limit := getattr(guards, key)) is None:
                continue
            if (previous - current if one["kind"] == "rows" else abs(current - previous)) > limit * abs(previous):
                share = f" ({(current - previous) / abs(previous):+.1%})" if previous else ""
                faults.append(
                    f"the {one['name']} went from {previous:,.8g} to {current:,.8g}{share}, and {key} is {limit:g}"
                )
        if faults and not force:
            raise FastcredError(
                f"A guard stopped the run: {'; '.join(faults)}. The last output stands. "
                "If the change is right, run once with --force."
            )
        if faults:
            warn(f"A guard was overruled: {'; '.join(faults)}.")
