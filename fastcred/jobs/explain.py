"""How one risk's premium came about, and why it moved since the run before, in steps that add up."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import column_names
from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.labels import as_text
from fastcred.core.names import PREFIX, without_prefix
from fastcred.ingest.keys.lookup import find_rows
from fastcred.results import store
from fastcred.results.display import cell, printable, render
from fastcred.results.loading import steps_of
from fastcred.results.totals import keys_of
from fastcred.storage.paths import AnyPath

from .charged import differ_from_risks
from .key_names import KeyNames

Row = dict[str, Any]
MOST_ROWS = 10  # renewal rows of one risk


class Parts(NamedTuple):
    """The figures behind one premium. `pure` is the model's own, which with a tariff is a relativity on its `rate`.

    `level` is the factor that meets the target of [rebalance].
    """

    complement: float
    mean: float
    z: float
    pure: float
    rate: float
    level: float
    loaded: float
    charged: float

    @property
    def rest(self) -> float:
        """What the model adds to a credibility average, as for a trend."""
        return self.pure - (self.complement + self.z * (self.mean - self.complement))

    def amounts(self) -> list[float]:
        gap = self.mean - self.complement
        rated = self.pure * self.rate
        priced = rated * self.level
        return [
            self.complement,
            gap,
            (self.z - 1) * gap,
            self.rest,
            rated - self.pure,
            priced - rated,
            self.loaded - priced,
            self.charged - self.loaded,
        ]

    def effects(self, old: "Parts") -> list[float]:
        """The move from `old`, as the effect of changing the own mean, then z, then the collective, and so on down."""
        own = old.z * (self.mean - old.mean), (self.z - old.z) * (self.mean - old.complement)
        model = [(1 - self.z) * (self.complement - old.complement), *own, self.rest - old.rest]
        added = (now - before for now, before in zip(self.amounts()[-2:], old.amounts()[-2:], strict=True))
        tariff = (self.rate - old.rate) * self.pure * old.level
        level = (self.level - old.level) * self.pure * self.rate
        return [*(old.rate * old.level * effect for effect in model), tariff, level, *added]

    def figures(self) -> list[float | None]:
        return [self.complement, self.mean, self.z, None, self.rate, self.level, None, None]


class Explanation(NamedTuple):
    title: str
    steps: pl.DataFrame


def _scored_figures(renewal: Row, into: str) -> Row:
    """What scoring added at the end of a renewal row, by the usual names. The user's may have them too."""
    names = [name.replace(PREFIX, "") for name in renewal]
    values = list(renewal.values())
    if into not in names:
        return {}
    first = max(place for place, name in enumerate(names) if name == into)
    if names[first - 1] == "relativity":
        first -= 1
    return dict(zip(names[first:], values[first:], strict=True))


def _parts(risk: Row | None, renewal: Row | None, priced: str, into: str, level: float = 1.0) -> Parts | None:
    """From a risk's row of `premiums`, a row of `renewals`, or both. None if there is no premium."""
    name, row = (into, _scored_figures(renewal, into)) if renewal else (priced, risk or {})
    if row.get(name) is None:
        return None
    loaded = row.get(f"loaded_{name}", row[name])
    charged = row.get(f"capped_loaded_{name}", row.get(f"capped_{name}", loaded))
    pure: Any = (
        row.get("relativity", risk[priced] if risk else 1.0) if renewal and priced == "relativity" else row[name]
    )
    if loaded is None or charged is None:
        return None
    risk = {key: one for key, one in (risk or {}).items() if one is not None}
    complement: Any = risk.get("complement", pure)
    mean: Any = risk.get("mean", complement)
    if not renewal:  # a risk's own figures are relativities, which have no rate level
        level = 1.0
    rate = row[name] / pure / level if pure else 1.0
    return Parts(complement, mean, risk.get("z", 0.0), pure, rate, level, loaded, charged)


def _steps(now: Parts, old: Parts | None, rest: str, shown: Sequence[bool]) -> pl.DataFrame:
    names = ["collective", "own experience", "credibility", rest, "tariff", "rebalance", "loading", "cap"]
    columns: dict[str, Any] = {
        "step": [*names, "premium"],
        "figure": [*now.figures(), None],
        "amount": [*now.amounts(), now.charged],
    }
    if old:
        columns |= {"previous_figure": [*old.figures(), None], "previous_amount": [*old.amounts(), old.charged]}
        columns["effect"] = [*now.effects(old), now.charged - old.charged]
    table = pl.DataFrame(columns, dict.fromkeys(columns, pl.Float64) | {"step": pl.String})
    size = 1e-12 * max(abs(one) for parts in (now, old or now) for one in parts.amounts())
    return table.filter(pl.Series([*shown, True]) | (pl.max_horizontal(pl.col("^(previous_)?amount$").abs()) > size))


def _wanted(key: Sequence[str], keys: Sequence[str], columns: Sequence[str]) -> dict[str, str]:
    """The columns and values that the words of a key stand for. Bare values are those of the last key columns."""
    named = dict(one.split("=", 1) for one in key if one.partition("=")[0] in columns and "=" in one)
    bare, left = (
        [one for one in key if one.partition("=")[0] not in named or "=" not in one],
        [name for name in keys if name not in named],
    )
    if len(bare) > len(left):
        raise InputError(
            f"A risk is named by {quote_all(keys) or 'no column'}. Give a value for each, or write COLUMN=VALUE."
        )
    return named | dict(zip(left[len(left) - len(bare) :], bare, strict=True))


def _matching(table: pl.DataFrame, wanted: Mapping[str, str]) -> pl.DataFrame:
    for name, value in wanted.items():
        text = as_text(table[name])
        if not (same := text == value).any():
            near = text.drop_nulls().unique(maintain_order=True).head(10_000).to_list()
            raise InputError(f"The result has no {name!r} of {value!r:.60}. {suggest(value, near)}")
        table = table.filter(same)
    return table


def _rows_of(table: pl.DataFrame | None, like: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The rows of a table that have the keys of one row."""
    if table is None or not set(keys) <= set(table.columns):
        return pl.DataFrame()
    return table.filter(find_rows(like, table, keys).is_not_null()) if table.height else table


class _StoredPremiums:
    """The premiums and renewals in a result folder, of this run and of the one before."""

    def __init__(self, folder: AnyPath) -> None:
        manifest = store.checked_manifest(folder)
        self.settings = steps_of(manifest).get("price", {}).get("settings")
        names = [
            name
            for stem in ("premiums", "renewals")
            for name in (stem, f"previous_{stem}")
            if name in manifest["tables"]
        ]
        if not names:
            raise InputError(f"{str(folder)!r} holds no premiums. Name a folder that fastcred price or a job wrote.")
        self.tables = {name: pl.DataFrame(table) for name, table in store.read(folder, names)[1].items()}
        written = manifest["settings"].get("job", {}).get("written", {}).get("renewals", {})
        self.level = (self.settings or {}).get("rate_level", 1.0)
        self.previous_level = manifest["settings"].get("job", {}).get("previous_rate_level", 1.0)
        self.priced = "premium" if self.settings and self.settings["prior"] is None else "relativity"
        self.into = without_prefix(written.get("into", "premium" if self.settings else "rate"))
        self.row_key = list(column_names("key", written.get("key")))
        self.keys = keys_of(self.settings) if self.settings else self.row_key or self.tables["renewals"].columns[:1]

    def _rows_named(self, key: Sequence[str]) -> pl.DataFrame:
        """The rows of `premiums` with a key. A risk without experience has only its rows of `renewals`."""
        faults = []
        for table in (self.tables[name] for name in ("premiums", "renewals") if name in self.tables):
            try:
                return _matching(table, _wanted(key, self.keys, table.columns))
            except InputError as error:
                faults.append(error)
        raise faults[0]

    def explanations(self, key: Sequence[str]) -> list[Explanation]:
        found = self._rows_named(key)
        like = pl.DataFrame([found[name] for name in self.keys]).unique(maintain_order=True)
        if like.height > 1:
            raise InputError(f"{like.height:,} risks have that key. Give a value for each of {quote_all(self.keys)}.")
        names = KeyNames(self.keys)
        risk, old_risk = (
            names.working(_rows_of(self.tables.get(name), like, self.keys)).to_dicts()
            for name in ("premiums", "previous_premiums")
        )
        renewals, old_renewals = (
            _rows_of(self.tables.get(name), like, self.keys).to_dicts() for name in ("renewals", "previous_renewals")
        )
        title = ", ".join(f"{name} = {cell(value)}" for name, value in like.row(0, named=True).items())
        if self.settings:
            title += f"; {self.settings['model']}, on a weight of {cell(risk[0]['weight'] if risk else 0)}"
        rows = list(enumerate(renewals))
        if risk and self.priced == "premium":  # then the risk's own premium serves, unless its rows have another
            rows = [(place, row) for place, row in rows if _parts(risk[0], row, self.priced, self.into)]
            rows = rows if rows and self._rows_differ() else []
        out = []
        for place, renewal in rows[:MOST_ROWS] or [(0, {})]:
            before = self._same_row(renewal, old_renewals, place, len(renewals)) if renewal else {}
            if not old_renewals and self.priced == "premium" and self.settings:  # only its risk had a premium then
                before = {}
            if (now := _parts(next(iter(risk), None), renewal, self.priced, self.into, self.level)) is None:
                raise InputError(f"{printable(title)} has no premium. See the status in the table 'structure'.")
            old = None
            if before is not None:
                old = _parts(next(iter(old_risk), None), before, self.priced, self.into, self.previous_level)
            rest = "large losses" if self.settings and self.settings.get("robust") else "rest of the model"
            shown = [bool(self.settings)] * 3 + [
                False,
                bool(renewal) and self.priced == "relativity",
                False,
                False,
                False,
            ]
            steps = _steps(now, old, rest, shown)
            if not self.settings:  # the tariff's rate is then all there is, and not a multiple of 1
                steps = _tariff_alone(steps)
            which = f"; renewal row {place + 1} of {len(renewals)}" * (len(rows) > 1)
            unrated = "; the figures are relativities, as no renewal row gives a rate" * (
                not renewal and self.priced == "relativity"
            )
            out.append(Explanation(title + which + unrated, steps))
        return out

    def _rows_differ(self) -> bool:
        """Whether, in this run or the last, renewal rows were charged other than their risks' premiums."""
        runs = [(self.tables.get(f"{run}renewals"), self.tables.get(f"{run}premiums")) for run in ("", "previous_")]
        return any(
            differ_from_risks(rows, risks, self.keys)
            for rows, risks in runs
            if rows is not None and risks is not None and set(self.keys) <= set(rows.columns)
        )

    def _same_row(self, row: Row, before: Sequence[Row], place: int, count: int) -> Row | None:
        """The last run's renewal row: that with the same key, or else that at the same place among as many."""
        if self.row_key:
            return next((one for one in before if all(one.get(name) == row[name] for name in self.row_key)), None)
        return before[place] if len(before) == count else None


def _tariff_alone(steps: pl.DataFrame) -> pl.DataFrame:
    amounts = pl.col("^(previous_)?amount$")
    return steps.filter(pl.col("step") != "collective").with_columns(
        pl.when(step="tariff").then(amounts + 1).otherwise(amounts)
    )


def explain(folder: AnyPath, key: Sequence[str]) -> tuple[str, pa.Table]:
    """The explanation as text, and as one table."""
    found = _StoredPremiums(folder).explanations(key)
    text = "\n\n".join(f"{printable(one.title)}\n\n{render(one.steps.to_arrow())}" for one in found)
    tables = [
        one.steps.with_columns(row=pl.lit(place)) if found[1:] else one.steps for place, one in enumerate(found, 1)
    ]
    return text, pl.concat(tables, how="diagonal").to_arrow()
