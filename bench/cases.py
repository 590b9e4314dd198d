"""What is measured: each case is one file, our call, and the peers that do the same job."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa

import fastcred as fc

Run = Callable[[Path], pa.Table]


@dataclass(frozen=True)
class Case:
    """`target` is the least ratio to the fastest peer. Answers are matched on `keys`, and must agree to `tolerance`."""

    workload: str
    columns: list[str]
    keys: list[str]
    ours: Run
    peers: dict[str, Run] = field(default_factory=dict)
    target: float | None = None
    tolerance: float = 1e-9


def peer(name: str, **arguments: Any) -> Run:
    """Imported when it runs, so that no contender's memory includes another's libraries."""
    module, function = name.split(".")
    return lambda path: getattr(import_module(f"bench.peers.{module}"), function)(path, **arguments)


def _price(path: Path, **arguments: Any) -> pa.Table:
    return fc.buhlmann_straub(path, risk="policy", loss="loss", weight="exposure", **arguments).premiums


def _pricing(workload: str, target: float | None, by: str | None = None, period: bool = False, **more: Run) -> Case:
    keys = [by, "policy"] if by else ["policy"]
    queries = {name: peer(f"{name}_query.price", by=by, period=period) for name in ("polars", "duckdb")}
    ours = partial(_price, by=by, period="year" if period else None)
    return Case(workload, [*keys, "loss", "exposure", *["year"] * period], keys, ours, queries | more, target)


CASES = {
    "price-sorted": _pricing(
        "sorted",
        1.3,
        polars_told_sorted=peer("polars_query.price", presorted=True),
        insurance_credibility=peer("credibility_package.price"),
    ),
    "price-shuffled": _pricing("shuffled", 2),
    "price-text": _pricing("text", 1.5),
    "price-long-text-shuffled": _pricing("long-text-shuffled", None),
    "price-portfolios": _pricing("portfolios", None, by="line"),
    "price-period": _pricing("sorted", None, period=True),
}
