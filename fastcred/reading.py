"""Reading a written result back."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa

from .errors import InputError
from .results import store
from .results.result import RowCounts

# Imported when needed: most of them load kernels.
KINDS = {
    "pricing": "pricing.fit.Fit",
    "hierarchical": "pricing.hierarchical.HierarchicalFit",
    "regression": "pricing.regression_fit.RegressionFit",
    "evolutionary": "pricing.evolutionary.EvolutionaryFit",
    "evolutionary-counts": "pricing.evolutionary_counts.CountsFit",
    "crossed": "pricing.crossed.CrossedFit",
    "limited-fluctuation": "pricing.limited_fluctuation.ClassicalFit",
    "bayes": "pricing.bayes.BayesFit",
    "linear-credibility": "pricing.linear_credibility.LinearFit",
    "tariff": "tariff.result.Tariff",
    "tariff-checks": "tariff.checks.TariffChecks",
    "reserving": "reserving.run.Run",
    "reserve-backtest": "reserving.backtest.ReserveBacktest",
    "premium-backtest": "jobs.backtest.PremiumBacktest",
    "job": "jobs.result.JobResult",
}


def assembled(record: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Any:
    if record["kind"] not in KINDS:
        raise InputError(f"This result is of the kind {record['kind']!r}. Upgrade fastcred to read it.")
    module, _, name = KINDS[record["kind"]].rpartition(".")
    kind = getattr(import_module(f".{module}", __package__), name)
    return kind(tables, RowCounts(**record["rows"]), record["settings"], record["inputs"], record.get("skipped", []))


def load(folder: str | os.PathLike[str]) -> Any:
    """The result that `write`, `--out` or a job left in a folder, as the class that wrote it."""
    return assembled(*store.read(Path(folder).expanduser()))
