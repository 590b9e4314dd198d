"""This run against the last one in the same folder: caps, changes, and the totals that guards watch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs
import pyarrow as pa

from fastcred.core.errors import InputError, quote_all, warn
from fastcred.core.labels import is_text
from fastcred.core.names import giving_way, without_prefix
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
from .charged import ChargedRows, weights_of
from .guards import BEFORE_CAPS
from .job_file import Caps
from .key_names import KeyNames
from .movement import changes

NEEDED = {"price": ("premiums", "structure"), "reserve": ("totals",)}


def _uncapped(renewals: pl.DataFrame) -> str:
    """The column of what scored rows would be charged without caps."""
    last = renewals.columns[-1]
    if renewals.width > 1 and without_prefix(last) == f"capped_{without_prefix(renewals.columns[-2])}":
        return renewals.columns[-2]
    return last


def _discounted_totals(totals: pl.DataFrame) -> dict[str, float]:
    """Each method's discounted reserve, if the run has any."""
    if "discounted_reserve" not in totals.columns:
        return {}
    sums = totals.group_by("method", maintain_order=True).agg(pl.col("discounted_reserve").sum())
    return dict(sums.rows())


class Comparison:
    """Compares a run with the last. `tables` has the changes, and `totals` the figures that guards watch.

    `previous` has the last run's premiums and renewals, which go into this run's folder to explain each move.
    """

    def __init__(self, folder: AnyPath, note: Callable[[str], None]) -> None:
        self._note, self._folder = note, folder
        self._manifest = None if read_manifest(folder) is None else store.checked_manifest(folder)
        self._steps = steps_of(self._manifest) if self._manifest else {}
        self.has_last_run = self._manifest is not None
        self.last_record: Mapping[str, Any] = (self._manifest or {}).get("settings", {}).get("job", {})
        self._last_caps = Caps(**self.last_record.get("caps", {}))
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
        if step not in self._steps:
            return False
        if meaning(self._steps[step]["settings"]) == meaning(result.settings):
            return True
        warn(
            f"The last run of [{step}] had other keys or another scale, so nothing is compared in that step but its "
            "totals."
        )
        return False

    def _total(self, kind: str, name: str, previous: float | None, current: float | None, **more: object) -> None:
        self.totals.append({"kind": kind, "name": name, "previous": previous, "current": current, **more})

    def rows(self, step: str, result: Result) -> None:
        last = self._steps.get(step, {})
        self._total("rows", f"rows used in [{step}]", last.get("rows", {}).get("used"), result.rows.used)
        if step == "experience":  # its count is a sum, in which the policies would hide a loss of claims
            for what in ("policy", "claim"):
                previous = last.get("settings", {}).get(f"{what}_rows", {}).get("used")
                self._total("rows", f"{what} rows used in [{step}]", previous, result.settings[f"{what}_rows"]["used"])

    def renewal_rows(self, count: int) -> None:
        last = (self._manifest or {}).get("tables", {}).get("renewals", {})
        self._total("rows", "rows scored in [renewals]", last.get("rows"), count)

    def complete_totals(self) -> None:
        """Take from the last run's record the totals that its tables did not give, and add those that are gone."""
        last = {total["name"]: total for total in self.last_record.get("totals", ()) if total["current"] is not None}
        for total in self.totals:
            earlier = last.pop(total.get("previous_name", total["name"]), None)
            if earlier is not None and total["previous"] is None:
                total["previous"] = earlier["current"]
        for name, total in last.items():
            # These come and go with the settings of [caps] and [guards], while the premiums themselves stay.
            if total["kind"] != "charged" and not name.endswith(BEFORE_CAPS):
                self._total(total["kind"], name, total["current"], None)

    def price(self, fit: Fit, caps: Caps) -> Fit:
        """Compare the premiums. Returns the fit, with a column of capped premiums if there are caps."""
        known = self._comparable("price", fit, lambda settings: (keys_of(settings), settings["prior"] is None))
        names = KeyNames(keys_of(fit.settings))
        keys, by = names.marked(), names.marked(fit.settings["by"])
        now = names.working(fit.premiums)
        before = structure = None
        if known:
            before, structure = map(names.working, self._before("price"))
        if caps and self._last_caps and self._last_caps.on == "charged":
            warn(
                "The last run capped what the renewal rows were charged, and this one caps each risk against the "
                "model's "
                'last premium. A row may therefore move by more than the caps. To hold the rows, keep on = "charged".'
            )
        if caps:
            column = self._capped(before, now, keys, by, caps)
            table = fit.premiums.append_column(names.ours(column.name), column.to_arrow())
            others = {name: table_source(fit._tables, name) for name in fit._tables}
            fit, now = replace(fit, _tables=LazyTables({**others, "premiums": table})), now.hstack([column])
        name = "mean premium" if fit.settings["prior"] is None else "mean relativity"
        self._total("premium", name, None if before is None else mean_premium(before), mean_premium(now))
        if caps:  # or the caps would hide from the guard what the data did
            uncapped = ~cs.starts_with("capped_")
            old_mean = None if before is None else mean_premium(before.select(uncapped))
            self._total("premium", name + BEFORE_CAPS, old_mean, mean_premium(now.select(uncapped)))
        if before is not None and structure is not None:
            moved = changes(before, now, keys, (priced_column(before.columns), priced_column(now.columns)), "weight")
            self._keep_premium_changes(moved, names)
            old = movement.parameters(structure, by)
            new = movement.parameters(names.working(fit.structure), by)
            drift = changes(old, new, [*by, "parameter"], ("current", "current"))
            self.tables["structure_changes"] = names.published(drift)
        return fit

    def _keep_premium_changes(self, moved: pl.DataFrame, names: KeyNames) -> None:
        self.tables["premium_changes"] = names.published(moved)
        self.tables["premium_movers"] = names.published(movement.movers(moved, "weight"))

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
        if not key:
            self._note(
                f"[renewals] Rows are matched with the last run's by {quote_all(keys)}. Set key for other columns."
            )
        if before is not None and not set(keys) <= set(before.columns):
            warn("The last run's renewals lack the key, so no charged premium is compared or capped.")
            before = None
        if caps:
            column = self._capped_renewals(own, before, keys, caps)
            column = column.alias(giving_way(f"capped_{without_prefix(now.columns[-1])}", now.columns))
            renewals, now = renewals.append_column(column.name, column.to_arrow()), now.hstack([column])

        def mean(rows: pl.DataFrame | None, uncapped: bool) -> float | None:
            if rows is None:
                return None
            name = _uncapped(rows) if uncapped else rows.columns[-1]
            return mean_premium(pl.DataFrame({"premium": rows[name], "weight": own.weight(rows)}))

        self._total("charged", "mean charged premium", mean(before, False), mean(now, False))
        if _uncapped(now) != now.columns[-1]:
            self._total("charged", "mean charged premium" + BEFORE_CAPS, mean(before, True), mean(now, True))
        if before is not None:
            names = KeyNames(keys)

            def premium_by_key(rows: pl.DataFrame) -> pl.DataFrame:
                labels = columns_of(rows, keys)
                table = names.working(labels).with_columns(weight=own.weight(rows), current=rows[:, -1])
                return table[first_rows(labels)]

            moved = changes(
                premium_by_key(before), premium_by_key(now), names.marked(), ("current", "current"), "weight"
            )
            self._keep_premium_changes(moved, names)
        return renewals

    def mean_charged(self, renewals: pa.Table, weight: str | None) -> None:
        """Compare just the mean of what the renewal rows are charged, which needs no key."""

        def mean(rows: pl.DataFrame) -> float | None:
            if weight is not None and weight in rows.columns and is_text(rows[weight].dtype):
                return None  # only its own file says how to read it; the run's record has the mean
            return mean_premium(pl.DataFrame({"premium": rows[:, -1], "weight": weights_of(rows, weight)}))

        previous = None
        if self._manifest is not None and "renewals" in self._manifest["tables"]:
            previous = mean(self._stored("renewals")[0])
        self._total("charged", "mean charged premium", previous, mean(pl.DataFrame(renewals)))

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
            warn("The last run had no [renewals], so no charged premium is compared or capped.")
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
        """Compare the reserves. A method whose label has changed with its arguments is still the same method."""
        names = KeyNames(run.settings["by"])
        now = names.working(run._tables["totals"])
        same_keys = self._comparable("reserve", run, lambda settings: settings["by"])
        earlier: dict[str, float] = {}
        earlier_discounted: dict[str, float] = {}
        renamed: dict[str, str] = {}
        if "reserve" in self._steps:
            before = KeyNames(self._steps["reserve"]["settings"]["by"]).working(self._before("reserve")[0])
            labels = [table["method"].unique(maintain_order=True).to_list() for table in (before, now)]
            renamed = movement.renamed_methods(*labels)
            if renamed:
                before = before.with_columns(pl.col("method").cast(pl.String).replace(renamed))
            earlier = dict(doubtful.by_method(before).select("method", "reserve").rows())
            earlier_discounted = _discounted_totals(before)
            if same_keys:
                moved = changes(before, now, [*names.marked(), "method"], ("reserve", "reserve"))
                self.tables["reserve_changes"] = names.published(moved)
                self.tables["reserve_movers"] = names.published(movement.movers(moved))
            if not earlier.keys() & set(now["method"]):
                warn("The last run of [reserve] had other methods, so no reserve is compared with an earlier one.")
        last_label = {new: old for old, new in renamed.items()}
        for method, total, triangles, part in doubtful.by_method(now).rows():
            details = {"doubtful_triangles": triangles, "doubtful_reserve": part}
            if method in last_label:
                details["previous_name"] = f"reserve by {last_label[method]}"
            self._total("reserve", f"reserve by {method}", earlier.get(method), total, **details)
        for method, total in _discounted_totals(now).items():
            renaming = {}
            if method in last_label:
                renaming["previous_name"] = f"discounted reserve by {last_label[method]}"
            self._total("reserve", f"discounted reserve by {method}", earlier_discounted.get(method), total, **renaming)
