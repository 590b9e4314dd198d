"""A call of `glm`, checked and ready to run."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.labels import as_text
from fastcred.core.names import PREFIX, giving_way
from fastcred.core.options import Options
from fastcred.ingest.source import Data

from .fitting.model import fit
from .portfolios import fit_each
from .rating.claims_account import AMOUNTS, amounts_table, used_amounts
from .rating.terms import NEW_FORMAT, Rating, with_keys, without_keys
from .result import Tariff
from .rows.reader import BlockReader
from .rows.sample import Sample
from .spec import Spec
from .tables import tariff_tables

SHOWN = ("coefficients", "summary", "findings", "curves", "path", "credibility")
Parts = tuple[dict[str, Any], dict[str, pa.Table]]  # a tariff's settings and tables


def _alone(sample: Sample, start: pl.DataFrame | None) -> Parts:
    if start is not None and any(name.startswith(PREFIX) for name in start.columns):
        start = None  # the earlier fit had portfolios, and their columns would be taken for ours
    model = fit(sample, start)
    bases = {name: as_text(sample.labels[name])[level] for name, level in model.solver.bases.items()}
    bases |= {name: spline.base for name, spline in sample.splines.items()}
    settings = {**asdict(model.spec), "base": bases, **(NEW_FORMAT if sample.splines else {})}
    tables = {name: one.to_arrow() for name, one in tariff_tables(model).items()}
    return settings, tables | {AMOUNTS: amounts_table(sample, [used_amounts(sample)], settings, tables)}


def _start_of(start: pl.DataFrame | None, key: pl.DataFrame) -> pl.DataFrame | None:
    """A portfolio's own rows of an earlier table of coefficients."""
    if start is None or any(start.schema.get(name) != dtype for name, dtype in key.schema.items()):
        return None
    if start.columns[key.width + 2] != giving_way("coefficient", key.columns):  # it had other portfolios
        return None
    return without_keys(start.join(key, key.columns, "semi", maintain_order="left"), key.columns)


def _by_portfolio(sample: Sample, start: pl.DataFrame | None) -> Parts:
    """The settings are as they were given, since cut points, knots, bases and shapes differ between portfolios."""
    settings = asdict(sample.spec)

    def fit_portfolio(rows: Sample, key: pl.DataFrame) -> dict[str, pl.DataFrame]:
        return tariff_tables(fit(rows, _start_of(start, key))) | {AMOUNTS: used_amounts(rows)}

    keys, outcomes = fit_each(sample, fit_portfolio)
    fitted = {place: one for place, one in enumerate(outcomes) if not isinstance(one, InputError)}
    terms = [Rating.stored(settings, own).portfolios[0] for own in fitted.values()]
    listed, tables = Rating(keys[list(fitted)], terms).to_store()
    used = [portfolio[AMOUNTS] for portfolio in fitted.values()]
    tables[AMOUNTS] = amounts_table(sample, used, settings | listed, tables)
    frames = {name: [fitted.get(place, {}).get(name) for place in range(keys.height)] for name in SHOWN}
    for place in set(range(keys.height)) - set(fitted):
        frames["summary"][place] = pl.DataFrame({"status": str(outcomes[place])})
    shown = {name: with_keys(keys, own) for name, own in frames.items() if any(one is not None for one in own)}
    status = giving_way("status", keys.columns)
    shown["summary"] = shown["summary"].drop(status).hstack([shown["summary"][status]])
    return settings | listed, {name: one.to_arrow() for name, one in shown.items()} | tables


def tariff_of(sample: Sample, start: pl.DataFrame | None = None) -> Tariff:
    own, tables = (_by_portfolio if sample.spec.by else _alone)(sample, start)
    settings = {"model": "glm", **own, "family": str(sample.spec.family), "options": asdict(sample.options)}
    return Tariff({**tables, "rejected": sample.rejected}, sample.rows, settings, sample.inputs, sample.skipped)


@dataclass(frozen=True)
class GlmRequest:
    """`start` is the table of coefficients of an earlier fit, to start from."""

    spec: Spec
    options: Options
    start: pl.DataFrame | None = None

    def run(self, data: Data) -> Tariff:
        return tariff_of(Sample(self.open(data), self.spec), self.start)

    def open(self, data: Data) -> BlockReader:
        """Find the files and check their columns. No row is read yet."""
        return BlockReader(data, self.spec, self.options)
