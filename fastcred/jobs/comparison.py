"""This run against the last one in the same folder: caps, changes and guards."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs
import pyarrow as pa

from fastcred.core.arguments import check_key_names
from fastcred.core.errors import FastcredError, InputError, quote_all, warn
from fastcred.core.options import Options
from fastcred.core.threads import meanwhile
from fastcred.ingest.keys.lookup import find_rows, first_rows
from fastcred.pricing.engine.fit import Fit, columns_of
from fastcred.results import doubtful, store
from fastcred.results.loading import steps_of
from fastcred.results.result import Result
from fastcred.results.status import nullable
from fastcred.results.totals import keys_of, mean_premium, priced_column
from fastcred.storage.lazy import LazyTables, table_source
from fastcred.storage.manifest import read_manifest
from fastcred.storage.paths import AnyPath
from fastcred_kernels.arrays import Floats, Ints

from . import movement
from .caps import capped
from .charged import ChargedRows
from .job_file import Caps, Guards
from .movement import changes

NEEDED = {"price": ("premiums", "structure"), "reserve": ("totals",)}


def _uncapped(renewals: pl.DataFrame) -> str:
    """The column of what scored rows would be charged without caps."""
    name = renewals.columns[-1].removeprefix("capped_")
    return name if name in renewals.columns else renewals.columns[-1]


class Comparison:
    """Compares a run with the last. `tables` has the changes, and `totals` the figures that guards watch.

    `previous` has the last run's premiums and renewals, which go into this run's folder to explain each move.
    """

    def __init__(self, folder: AnyPath, note: Callable[[str], None]) -> None:
        self._note, self._folder = note, folder
        self._manifest = None if read_manifest(folder) is None else store.checked_manifest(folder)
        self._steps = steps_of(self._manifest) if self._manifest else {}
        self._last_caps = Caps(**(self._manifest or {}).get("settings", {}).get("job", {}).get("caps", {}))
        self.tables: dict[str, pl.DataFrame] = {}
        self.totals: list[dict[str, Any]] = []
        self.previous: dict[str, store.KeptTable] = {}
        self._read_ahead: dict[tuple[str, ...], Callable[[], dict[str, pa.Table]]] = {}

    @contextmanager
    def reading_ahead(self, step: str, options: Options) -> Iterator[None]:
        """Read the last run's tables of a step while the caller works. A fault in them is raised if they are used."""
        if step not in self._steps:
            yield
            return
        with meanwhile(partial(self._read, names := self._needed(step)), options) as self._read_ahead[names]:
            yield

    def _needed(self, step: str) -> tuple[str, ...]:
        return tuple(self._steps[step]["tables"][name] for name in NEEDED[step])

    def _read(self, names: tuple[str, ...]) -> dict[str, pa.Table]:
        try:
            return {name: table.combine_chunks() for name, table in store.read(self._folder, names)[1].items()}
        except InputError as error:
            raise InputError(f"{error} To run without a comparison, move {str(self._folder)!r} away.") from error

    def _before(self, step: str) -> list[pl.DataFrame]:
        return self._stored(*self._needed(step))

    def _stored(self, *names: str) -> list[pl.DataFrame]:
        tables = self._read_ahead.pop(names, partial(self._read, names))()
        for name in tables.keys() & {"premiums", "renewals"} if self._manifest else ():
            entry = (self._manifest or {})["tables"][name]
            self.previous[f"previous_{name}"] = store.KeptTable(tables[name], self._folder / entry["file"], entry)
        return [pl.DataFrame(tables[name]) for name in names]

    def _comparable(self, step: str, result: Result, meaning: Callable[[Mapping[str, Any]], object]) -> bool:
        if step in self._steps and meaning(self._steps[step]["settings"]) != meaning(result.settings):
            warn(
                f"The last run of [{step}] had other keys or another scale, so nothing is compared, capped or guarded."
            )
            del self._steps[step]
        return step in self._steps

    def _total(self, kind: str, name: str, previous: float | None, current: float | None, **more: float) -> None:
        self.totals.append({"kind": kind, "name": name, "previous": previous, "current": current, **more})

    def rows(self, step: str, result: Result) -> None:
        self._total(
            "rows", f"rows used in [{step}]", self._steps.get(step, {}).get("rows", {}).get("used"), result.rows.used
        )

    def price(self, fit: Fit, caps: Caps) -> Fit:
        """Compare the premiums. Returns the fit, with a column of capped premiums if there are caps."""
        known = self._comparable("price", fit, lambda own: (keys_of(own), own["prior"] is None))
        now, keys, by = pl.DataFrame(fit.premiums), keys_of(fit.settings), fit.settings["by"]
        check_key_names(keys, movement.FIGURES)
        check_key_names(by, ["parameter"])
        before, structure = self._before("price") if known else (None, None)
        if caps:
            column = self._capped(before, now, keys, by, caps)
            table = fit.premiums.append_column(column.name, column.to_arrow())
            others = {name: table_source(fit._tables, name) for name in fit._tables}
            fit, now = replace(fit, _tables=LazyTables({**others, "premiums": table})), now.hstack([column])
        name = "mean premium" if fit.settings["prior"] is None else "mean relativity"
        self._total("premium", name, None if before is None else mean_premium(before), mean_premium(now))
        if caps:  # or the caps would hide from the guard what the data did
            old_mean, new_mean = (
                None if one is None else mean_premium(one.select(~cs.starts_with("capped_"))) for one in (before, now)
            )
            self._total("premium", f"{name} before caps", old_mean, new_mean)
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
        previous = before[priced_column(before.columns)].gather(rows)
        uncapped = before[name].gather(rows) if name in before.columns else None
        edges = np.append(first_rows(columns_of(now, by)).to_numpy(), now.height).astype(np.int64)
        return self._step_toward(now[name], previous, uncapped, now["weight"].to_numpy(), edges, caps)

    def _step_toward(
        self,
        premium: pl.Series,
        previous: pl.Series,
        uncapped: pl.Series | None,
        weight: Floats,
        edges: Ints,
        caps: Caps,
    ) -> pl.Series:
        """The capped premiums. `previous` were charged last time, when the model gave `uncapped`."""
        standing = np.zeros(len(premium), np.bool_)
        if self._last_caps == caps and uncapped is not None:  # or each repeat would be one more step
            same = np.isclose(uncapped.to_numpy(), premium.to_numpy(), 1e-9, 0, equal_nan=True)
            standing = np.logical_and.reduceat(same, edges[:-1]).repeat(np.diff(edges))
        if standing.all():
            self._note("[price] The model's premiums are those of the last run, so the capped ones stand too.")
        moved = capped(np.where(standing, previous, premium), previous.to_numpy(), weight, edges, caps)
        return nullable(moved).alias(f"capped_{premium.name}")

    def charged(
        self, renewals: pa.Table, model: Result, key: Sequence[str], caps: Caps, weight: str | None
    ) -> pa.Table:
        """Compares what the renewal rows are charged. Returns them, with capped premiums if there are caps."""
        own = ChargedRows(pl.DataFrame(renewals), model, weight)
        now, before = own.rows, self._last_renewals()
        keys = own.key(key, before)
        check_key_names(keys, ["weight", *movement.FIGURES])
        if not key:
            self._note(
                f"[renewals] Rows are matched with the last run's by {quote_all(keys)}. Set key for other columns."
            )
        if before is not None and not set(keys) <= set(before.columns):
            warn("The last run's renewals lack the key, so no charged premium is compared, capped or guarded.")
            before = None
        if caps:
            column = self._capped_renewals(own, before, keys, caps)
            if column.name in now.columns:
                raise InputError(f"The renewal rows already have a column {column.name!r}. Set into in [renewals].")
            renewals, now = renewals.append_column(column.name, column.to_arrow()), now.hstack([column])

        def mean(rows: pl.DataFrame | None, uncapped: bool) -> float | None:
            if rows is None:
                return None
            name = _uncapped(rows) if uncapped else rows.columns[-1]
            return mean_premium(pl.DataFrame({"premium": rows[name], "weight": own.weight(rows)}))

        self._total("charged", "mean charged premium", mean(before, False), mean(now, False))
        if _uncapped(now) != now.columns[-1]:
            self._total("charged", "mean charged premium before caps", mean(before, True), mean(now, True))
        if before is not None:
            old, new = (
                columns_of(one, keys).with_columns(weight=own.weight(one), current=one[:, -1])[
                    first_rows(columns_of(one, keys))
                ]
                for one in (before, now)
            )
            moved = changes(old, new, keys, ("current", "current"), "weight")
            self.tables |= {"premium_changes": moved, "premium_movers": movement.movers(moved, "weight")}
        return renewals

    def keep_renewals(self) -> None:
        """Keep the last run's renewals, from which `explain` takes what each row was charged."""
        if (
            self._manifest is not None
            and "renewals" in self._manifest["tables"]
            and "previous_renewals" not in self.previous
        ):
            self._stored("renewals")

    def _last_renewals(self) -> pl.DataFrame | None:
        if self._manifest is not None and "renewals" in self._manifest["tables"]:
            return self._stored("renewals")[0]
        if self._manifest is not None:
            warn("The last run had no [renewals], so no charged premium is compared, capped or guarded.")
        return None

    def _capped_renewals(self, own: ChargedRows, before: pl.DataFrame | None, keys: list[str], caps: Caps) -> pl.Series:
        premium = own.rows[:, -1]
        if before is None:
            return premium.alias(f"capped_{premium.name}")
        before = before[first_rows(columns_of(before, keys))]
        old, new = movement.comparable_keys(before, own.rows, keys)
        rows = find_rows(old, new, keys)
        if rows.null_count() == len(rows):
            warn(f"No renewal row has the {quote_all(keys)} of one of the last run, so none is capped. Check key.")
        portfolios = columns_of(own.rows, own.by)
        order = portfolios.to_struct("keys").arg_sort() if own.by else pl.int_range(len(rows), eager=True)
        edges = np.append(first_rows(portfolios[order] if own.by else portfolios).to_numpy(), len(rows)).astype(
            np.int64
        )
        previous, uncapped = (before[name].gather(rows[order]) for name in (before.columns[-1], _uncapped(before)))
        if blank := int((rows[order].is_not_null() & previous.is_null() & premium[order].is_not_null()).sum()):
            warn(f"{blank:,} renewal rows had no premium in the last run, so they are capped like new rows.")
        moved = self._step_toward(premium[order], previous, uncapped, own.weight(own.rows)[order], edges, caps)
        return moved[order.arg_sort()]

    def reserve(self, run: Result) -> None:
        now, earlier = pl.DataFrame(run._tables["totals"]), {}
        check_key_names(run.settings["by"], movement.FIGURES)
        if self._comparable("reserve", run, lambda own: own["by"]):
            [before] = self._before("reserve")
            moved = changes(before, now, [*run.settings["by"], "method"], ("reserve", "reserve"))
            self.tables |= {"reserve_changes": moved, "reserve_movers": movement.movers(moved)}
            earlier = dict(doubtful.by_method(before).select("method", "reserve").rows())
            if not earlier.keys() & set(now["method"]):
                warn("The last run of [reserve] had other methods, so no total reserve is compared or guarded.")
        for method, total, triangles, part in doubtful.by_method(now).rows():
            name = f"reserve by {method}"
            self._total(
                "reserve", name, earlier.get(method), total, doubtful_triangles=triangles, doubtful_reserve=part
            )

    def guard(self, guards: Guards, force: bool) -> None:
        faults = []
        unwatched = "premium" if guards.on == "charged" else "charged"
        for one in (one for one in self.totals if one["kind"] != unwatched):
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
