"""What is measured: each case is one file, our call, and the peers that do the same job."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa

import fastcred as fc

Run = Callable[[Path], pa.Table]


@dataclass(frozen=True)
class Case:
    """`target` is the least ratio to the fastest peer. Answers are matched on `keys`, and must agree to `tolerance`.

    `yardstick` is a simpler model of ours on the same file, and `limit` the most time as a multiple of its.
    """

    workload: str
    columns: list[str]
    keys: list[str]
    ours: Run
    peers: dict[str, Run] = field(default_factory=dict)
    target: float | None = None
    tolerance: float = 1e-9
    yardstick: dict[str, Run] = field(default_factory=dict)
    limit: float | None = None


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


TRIANGLE = ["company", "line"]


def _reserve(path: Path, method: Any = "mack", **arguments: Any) -> pa.Table:
    warnings.simplefilter("ignore", fc.FastcredWarning)  # two-way refuses a few triangles in a thousand
    columns: dict[str, Any] = {"origin": "origin", "valuation": "year", "value": "paid"}
    return fc.reserve(path, **columns, cumulative=True, by=TRIANGLE, method=method, **arguments).totals


def _bootstrap(path: Path) -> pa.Table:
    return _reserve(path, fc.Bootstrap(draws=10_000))


def _reserving(workload: str, ours: Run = _reserve, target: float | None = None, **peers: Run) -> Case:
    return Case(workload, [*TRIANGLE, "origin", "year", "paid"], TRIANGLE, ours, peers, target)


def _credibility(method: str, **arguments: Any) -> Case:
    case = _reserving("triangles-100k", partial(_reserve, method=method, **arguments))
    return replace(case, yardstick={"our mack": _reserve}, limit=2)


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
    "mack-10k": _reserving("triangles-10k", target=50, chainladder=peer("chainladder_package.mack")),
    "mack-100k": _reserving("triangles-100k", target=100, chainladder=peer("chainladder_package.mack")),
    "mack-shuffled": _reserving("triangles-shuffled"),
    "mack-monthly": _reserving("triangles-monthly", chainladder=peer("chainladder_package.mack", period="%Y%m")),
    "mack-mixed": _reserving("triangles-mixed"),
    "least-squares": _reserving(
        "triangles-100k",
        partial(_reserve, method="least-squares"),
        10,
        numpy=peer("numpy_alternation.least_squares", size=10),
    ),
    "credibility-de-vylder": _credibility("de-vylder", volume="premium"),
    "credibility-two-way": _credibility("two-way", volume="premium"),
    "credibility-chain-ladder": _credibility("credibility-chain-ladder"),
    "bootstrap-one": replace(
        _reserving("triangle", _bootstrap, 30, chainladder=peer("chainladder_package.bootstrap", draws=10_000)),
        keys=[],
        tolerance=0.1,
    ),
    "bootstrap-1k": _reserving("triangles-1k", _bootstrap),
}
