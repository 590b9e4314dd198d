"""What is measured: each case is one file, our call, and the peers that do the same job."""

import shutil
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

import fastcred as fc
from fastcred import samples

from . import workloads

warnings.simplefilter("ignore", fc.FastcredWarning)  # a few risks and triangles get a status

Run = Callable[[Path], pa.Table]
Ours = Callable[..., Any]  # from a path, and perhaps options, to a result


@dataclass(frozen=True)
class Case:
    """`target` is the least ratio to the fastest peer. Answers are matched on `keys`, and must agree to `tolerance`.

    `yardstick` is a simpler model of ours on the same file, and `limit` the most time as a multiple of its. `table`
    is the one of our result that is the answer. Where the peers stop earlier, `compared` makes their table of ours.
    Peers that get only `peer_share` of the work have their time divided by it.
    """

    workload: str
    columns: list[str]
    keys: list[str]
    ours: Ours
    peers: dict[str, Run] = field(default_factory=dict)
    target: float | None = None
    tolerance: float = 1e-9
    yardstick: dict[str, Run] = field(default_factory=dict)
    limit: float | None = None
    table: str = "premiums"
    compared: Callable[[Any], pa.Table] | None = None
    peer_share: float = 1.0

    def answer(self, path: Path) -> pa.Table:
        return getattr(self.ours(path), self.table)


def peer(name: str, **arguments: Any) -> Run:
    """Imported when it runs, so that no contender's memory includes another's libraries."""
    module, function = name.split(".")
    return lambda path: getattr(import_module(f"bench.peers.{module}"), function)(path, **arguments)


_price = partial(fc.buhlmann_straub, risk="policy", loss="loss", weight="exposure")


def _pricing(workload: str, target: float | None, by: str | None = None, period: bool = False, **more: Run) -> Case:
    keys = [by, "policy"] if by else ["policy"]
    queries = {name: peer(f"{name}_query.price", by=by, period=period) for name in ("polars", "duckdb")}
    ours = partial(_price, by=by, period="year" if period else None)
    columns = [*keys, "loss", "exposure", *["year"] * period]
    return Case(workload, columns, keys, ours, queries | more, target)


def _lognormal(mean: Any) -> Any:
    return np.exp(-8 * np.log(mean / 0.2) ** 2) / mean


CLAIMS, ESSCHER = {"risk": "policy", "loss": "claims"}, ("EsscherLoading", {"h": 0.001})
CLASSES = {"prior": [0.3, 0.5, 0.2], "likelihood": "poisson", "means": [0.15, 0.2, 0.3]}
LAGS = np.abs(np.subtract.outer(range(11), range(11)))
HISTORY = {"risk": "policy", "period": "year"}
DRIFT = {"collective": 100, "within": 25_000, "between": 2500, "rho": 0.9}
COUNTS = {"lag_mean": [0.5, 0.15, 0.05], "lag_variance": [0.2, 0.08, 0.02]}
MODELS: dict[str, tuple[str, float, dict[str, Any]]] = {
    "hierarchical": ("hierarchical", 1.5, {"levels": ["zone", "policy"]}),
    "crossed": ("crossed", 2, {"factors": ["zone", "age"]}),
    "barycenter": ("hachemeister", 3, HISTORY),
    "origin": ("hachemeister", 5, {**HISTORY, "intercept": "origin"}),
    "evolutionary-given": ("evolutionary", 4, {**HISTORY, "structure": DRIFT}),
    "evolutionary-estimated": ("evolutionary", 15, HISTORY),
    "counts-given": ("evolutionary_counts", 4, {**HISTORY, "loss": "claims", "structure": COUNTS}),
    "counts-estimated": ("evolutionary_counts", 15, {**HISTORY, "loss": "claims", "max_lag": 2}),
    "classical": ("limited_fluctuation", 1.5, {"risk": "policy", "manual": 100}),
    "classical-column": ("limited_fluctuation", 1.5, {"risk": "policy", "manual": "manual"}),
    "poisson-gamma": ("bayes", 1.5, {**CLAIMS, "model": ("PoissonGamma", {})}),
    "gamma-gamma": ("bayes", 1.5, {"risk": "policy", "model": ("GammaGamma", {"claim_shape": 0.4})}),
    "classes": ("bayes", 1.5, {**CLAIMS, "model": ("RiskClasses", CLASSES)}),
    "density": ("bayes", 1.5, {**CLAIMS, "model": ("PriorDensity", {"density": _lognormal})}),
    "linear": (
        "linear_credibility",
        1.5,
        {**HISTORY, "means": 100, "covariance": 2500 * 0.9**LAGS + 9000 * (LAGS == 0)},
    ),
    "linear-weighted": (
        "linear_credibility",
        1.5,
        {**HISTORY, "means": 100, "covariance": 2500 * 0.9**LAGS, "within": 25_000},
    ),
    "variance": ("buhlmann_straub", 2, {"risk": "policy", "loading": ("VarianceLoading", {"alpha": 0.01})}),
    "esscher": ("buhlmann_straub", 2, {"risk": "policy", "loading": ESSCHER}),
    "esscher-hierarchical": ("hierarchical", 2, {"levels": ["zone", "policy"], "loading": ESSCHER}),
}


def _model(path: Path, name: str, **more: Any) -> Any:
    function, _, own = MODELS[name]
    arguments = {key: getattr(fc, one[0])(**one[1]) if isinstance(one, tuple) else one for key, one in own.items()}
    return getattr(fc, function)(path, **{"loss": "loss", "weight": "exposure", **arguments}, **more)


def _further(name: str, layout: str) -> Case:
    _, limit, arguments = MODELS[name]
    keys = arguments.get("levels") or arguments.get("factors") or [arguments["risk"]]
    keys = [*keys, *(arguments[name] for name in ("period", "manual") if isinstance(arguments.get(name), str))]
    case = Case(f"rated-{layout}", [*keys, arguments.get("loss", "loss"), "exposure"], [], partial(_model, name=name))
    yardstick: dict[str, Run] = {"our buhlmann-straub": lambda path: _price(path).premiums}
    return replace(case, yardstick=yardstick, limit=limit if layout == "sorted" else None)


def _against_actuar(name: str, workload: str, target: float | None) -> Case:
    peers = {"actuar": peer("actuar_package.price", model=name)} if shutil.which("Rscript") else {}
    ours = partial(_model, name=name)
    tolerance = 1e-3 if name == "origin" else 1e-9  # actuar stops short of the fixed point
    return Case(workload, ["policy", "year", "loss", "exposure"], ["policy"], ours, peers, target, tolerance)


def _tariff(loss: str, family: Any, power: float, target: float | None = None, numeric: tuple[str, ...] = ()) -> Case:
    terms: dict[str, Any] = {"loss": loss, "factors": list(workloads.LEVELS), "numeric": list(numeric)}
    peers = {"glum": peer("glum_package.fit", power=power, **terms)}
    columns = [*workloads.LEVELS, *numeric, loss, "exposure"]
    ours = partial(fc.glm, weight="exposure", family=family, **terms)
    return Case("policies", columns, [], ours, peers, target, table="summary")


def _penalised(strength: float | list[float], target: float) -> Case:
    """An elastic net on the correlated factors. A list of strengths is cross-validated, in five folds by policy."""
    terms: dict[str, Any] = {"factors": list(workloads.LEVELS), "numeric": ["age", "value"]}
    columns = [*workloads.LEVELS, "age", "value", "claims", "exposure"]
    penalty = {"strength": strength, "l1_ratio": 0.5, "fold_by": "policy"}
    ours = partial(fc.glm, loss="claims", weight="exposure", **terms, penalty=penalty)
    if isinstance(strength, list):
        peers = {"glum": peer("glum_package.path", strengths=strength, **terms)}
        return Case("correlated", [*columns, "policy"], [], ours, peers, target, 1e-5, table="path")

    def rates(tariff: Any) -> pa.Table:
        return tariff.predict(pl.read_parquet(workloads.path("correlated"), n_rows=20_000))

    peers = {"glum": peer("glum_package.elastic_net", strength=strength, compared=20_000, **terms)}
    return Case("correlated", columns, [], ours, peers, target, 1e-5, table="coefficients", compared=rates)


TRIANGLE = ["company", "line"]


_reserve = partial(
    fc.reserve, origin="origin", valuation="year", value="paid", cumulative=True, by=TRIANGLE, method="mack"
)
_bootstrap = partial(_reserve, method=fc.Bootstrap(draws=10_000))


def _reserving(workload: str, ours: Ours = _reserve, target: float | None = None, **peers: Run) -> Case:
    return Case(workload, [*TRIANGLE, "origin", "year", "paid"], TRIANGLE, ours, peers, target, table="totals")


def _method(method: Any, limit: float | None = None, **arguments: Any) -> Case:
    case = _reserving("triangles-100k", partial(_reserve, method=method, **arguments))
    return replace(case, yardstick={"our mack": lambda path: _reserve(path).totals}, limit=limit)


def _with_options(method: str, own: dict[str, Any], path: Path, **more: Any) -> Any:
    """The method is made when it runs, so that the other cases run on a commit that lacks it."""
    return _reserve(path, method=getattr(fc, method)(**own), **more)


def _munich() -> Case:
    ours = partial(_reserve, method="munich", incurred="incurred")
    case = _reserving("triangles-incurred", ours, 50, chainladder=peer("chainladder_package.munich"))
    return replace(case, columns=[*case.columns, "incurred"])


def _clark() -> Case:
    """The peer fits the first 500 triangles, one by one, and its optimiser stops a little short of the maximum."""
    first = peer("chainladder_package.clark", last_company=f"C{500 // len(samples.LINES):06}")
    case = _reserving("triangles-10k", partial(_with_options, "Clark", {"max_age": 120}), 50, chainladder=first)
    return replace(case, compared=lambda run: run.totals[:500], peer_share=500 / 10_000, tolerance=2e-3)


def _jewell() -> Case:
    ours = partial(fc.hierarchical, levels=["sector", "policy"], loss="loss", weight="exposure")
    return Case("cents", [], [], ours, yardstick={"our buhlmann-straub": lambda path: _price(path).premiums}, limit=1.5)


def _auto() -> Case:
    """The yardstick fits each candidate once, on all periods. The flat rate is left out of it."""
    shared: dict[str, Any] = {**HISTORY, "loss": "loss", "weight": "exposure"}

    def candidates(path: Path) -> pa.Table:
        for own in ({}, {"robust": True}, {"decay": 0.8}):
            fc.buhlmann_straub(path, **shared | own)
        fc.hachemeister(path, **shared)
        return fc.evolutionary(path, **shared).premiums

    def ours(path: Path, **more: Any) -> Any:
        return fc.auto(path, **shared | more)

    return Case("rated-sorted", [*shared.values()], [], ours, yardstick={"its candidates": candidates}, limit=1.5)


def _paid_cells(run: Any) -> pa.Table:
    cells = pl.DataFrame(run.cells).filter(pl.col("increment") != 0, status="observed")
    return cells.select("segment", pl.col("accident", "paid_on").dt.truncate("1q"), paid="increment").to_arrow()


def _payments() -> Case:
    """The queries only build the triangles."""
    keys, peers = ["segment", "accident", "paid_on"], {n: peer(f"{n}_query.triangles") for n in ("polars", "duckdb")}
    columns: dict[str, Any] = {"origin": "accident", "valuation": "paid_on", "value": "paid", "by": "segment"}
    ours = partial(fc.reserve, **columns, cumulative=False, grain="quarter", method="mack")
    return Case("payments", [*keys, "paid"], keys, ours, peers, 1.5, table="totals", compared=_paid_cells)


def _experience() -> Case:
    shared: dict[str, Any] = {"as_of": "2025-12-31", "cap": 20_000}
    columns: dict[str, Any] = {"risk": "policy", "start": "inception", "end": "expiry", "premium": "written"}
    columns |= {"keep": "zone", "claim_id": "claim", "claim_date": "loss_date", "amount": "paid"}

    def ours(path: Path, **more: Any) -> Any:
        return fc.experience(path / "terms.parquet", path / "payments.parquet", **columns | shared | more)

    peers = {name: peer(f"{name}_query.experience", **shared) for name in ("polars", "duckdb")}
    return Case("terms", [], ["policy", "zone", "period"], ours, peers, 2, table="table")


CASES = {
    "experience": _experience(),
    "price-sorted": _pricing(
        "sorted",
        1.3,
        polars_told_sorted=peer("polars_query.price", presorted=True),
        insurance_credibility=peer("credibility_package.price"),
    ),
    "price-uuid": _pricing("uuid", 1.5),
    "price-lake": _pricing("lake", 1.2),
    "price-csv": _pricing("cents.csv", 1.1),
    "price-shuffled": _pricing("shuffled", 3),
    "price-text": _pricing("text", 3),
    "price-portfolios": _pricing("portfolios", None, by="line"),
    "price-period": _pricing("sorted", None, period=True),
    "jewell": _jewell(),
    "premiums-auto": _auto(),
    **{f"model-{layout}-{name}": _further(name, layout) for layout in ("sorted", "shuffled") for name in MODELS},
    "actuar-hierarchical": _against_actuar("hierarchical", "rated-100k", 100),
    "actuar-barycenter": _against_actuar("barycenter", "rated-10k", None),
    "actuar-origin": _against_actuar("origin", "rated-10k", 1000),
    "glm-correlated": replace(_tariff("claims", "poisson", 1, 6, ("age", "value")), workload="correlated"),
    "glm-elastic-net": _penalised(1e-5, 5),
    "glm-path": _penalised([10 ** (-step / 4) for step in range(8, 28)], 10),
    "glm-poisson": _tariff("claims", "poisson", 1, 15),
    "glm-gamma": _tariff("size", "gamma", 2),
    "glm-tweedie": _tariff("amount", "tweedie", 1.5),
    "glm-numeric": _tariff("claims", "poisson", 1, None, ("age", "value", "density")),
    "mack-10k": _reserving("triangles-10k", target=60, chainladder=peer("chainladder_package.mack")),
    "mack-100k": _reserving("triangles-100k", target=100, chainladder=peer("chainladder_package.mack")),
    "mack-payments": _payments(),
    "mack-shuffled": _reserving("triangles-shuffled"),
    "mack-monthly": _reserving("triangles-monthly", chainladder=peer("chainladder_package.mack", period="%Y%m")),
    "mack-mixed": _reserving("triangles-mixed"),
    "munich": _munich(),
    "clark": _clark(),
    "one-year": replace(
        _method("mack", 1.5), workload="triangles-10k", ours=partial(_with_options, "Mack", {"one_year": True})
    ),
    "auto": _method("auto", 10, volume="premium"),
    "auto-10k": replace(_method("auto", 10, volume="premium"), workload="triangles-10k"),
    "auto-incurred": replace(
        _method("auto", 10, volume="premium", incurred="incurred"), workload="triangles-incurred-100k"
    ),
    "least-squares": _reserving(
        "triangles-100k",
        partial(_reserve, method="least-squares"),
        10,
        numpy=peer("numpy_alternation.least_squares", size=10),
    ),
    "method-de-vylder": _method("de-vylder", 2, volume="premium"),
    "method-two-way": _method("two-way", 2, volume="premium"),
    "method-credibility-chain-ladder": _method("credibility-chain-ladder", 2),
    "method-cape-cod": _method("cape-cod", volume="premium"),
    "method-separation": _method("separation", volume="premium"),
    "bootstrap-one": replace(
        _reserving("triangle", _bootstrap, 30, chainladder=peer("chainladder_package.bootstrap", draws=10_000)),
        keys=[],
        tolerance=0.1,
    ),
    "bootstrap-1k": _reserving("triangles-1k", _bootstrap),
}
