"""Link ratios and residuals, Mack's tests, and a ranking of the triangles by how much they need a look."""

from typing import Any

import numpy as np
import polars as pl

from fastcred.reserving.statuses import STATUSES
from fastcred.reserving.tables import finite
from fastcred.reserving.triangles.running import FigureNames, allocate, run_kernel
from fastcred.results import doubtful
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats
from fastcred_kernels.reserving import diagnostics as kernels

from .stored import LINKS, TESTS, StoredRun, columns_in

MOST_DEVIATIONS, MOST_RESIDUAL, MOST_DISAGREEMENT, MOST_ERROR = 2.0, 2.5, 0.25, 0.5
GRAVE = 3  # points for a reserve that is missing or doubtful; any other finding has 1


def diagnose(run: StoredRun) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tables `diagnostics` and `residuals`."""
    residuals, tests = [], {}
    for basis in ("paid", "incurred")[: 1 + bool(run.settings.get("incurred") or run.settings.get("case"))]:
        runoff, cells = run.triangles(run.methods[0], basis)
        links, own = (
            np.full((kernels.LINK_FIGURES, cells.height), np.nan),
            np.zeros((kernels.TEST_FIGURES, len(runoff))),
        )
        run_kernel(
            kernels.diagnose,
            (links, own),
            runoff,
            allocate(runoff, FigureNames(), runoff.triangles.stored, "totals"),
            4,
        )
        rows = np.flatnonzero(~np.isnan(links[kernels.RATIO]))
        figures = (nullable(finite(one)).alias(name) for name, one in zip(LINKS, links[:, rows], strict=True))
        period = cells[run.period].gather(rows + 1)
        residuals.append(
            columns_in(cells, [*run.by, run.origin, run.age])[rows].with_columns(
                period, pl.lit(basis).alias("on"), *figures
            )
        )
        tests[basis] = dict(zip(TESTS, own, strict=True))
    return _ranked(run, runoff.labels, tests), pl.concat(residuals).cast({"side_of_median": pl.Int64})


def _test_findings(tests: dict[str, Floats], suffix: str) -> dict[str, np.ndarray]:
    calendar = np.abs(tests["calendar_z"] - tests["calendar_mean"]) > MOST_DEVIATIONS * np.sqrt(
        tests["calendar_variance"].clip(1e-9)
    )
    return {
        f"calendar effects{suffix}": calendar,
        f"correlated link ratios{suffix}": np.abs(tests["correlation_t"])
        > MOST_DEVIATIONS * np.sqrt(tests["correlation_variance"]),
        f"an outlying link ratio{suffix}": tests["largest_residual"] > MOST_RESIDUAL,
    }


def _ranked(run: StoredRun, labels: pl.DataFrame, tests: dict[str, dict[str, Floats]]) -> pl.DataFrame:
    """A triangle's score is its points times its size: its largest reserve, or without one its latest amount."""
    totals, methods = run.table("totals"), len(run.methods)
    latest, reserves, errors = (
        totals[name].to_numpy().reshape(-1, methods) for name in ("latest", "reserve", "std_error")
    )
    size = np.nan_to_num(np.where(np.isnan(reserves).all(1), np.abs(latest[:, 0]), np.fmax.reduce(np.abs(reserves), 1)))
    texts = [*doubtful.STATUSES, *(one.text for one in STATUSES.values() if one.remedy)]
    grave: dict[str, Any] = {
        text: doubtful.has_status(totals, [text]).to_numpy().reshape(-1, methods).any(1) for text in texts
    }
    figures, findings = dict(tests["paid"]), _test_findings(tests["paid"], "")
    findings["methods disagree"] = np.fmax.reduce(reserves, 1) - np.fmin.reduce(reserves, 1) > MOST_DISAGREEMENT * size
    findings["large error"] = (errors > MOST_ERROR * np.abs(reserves)).any(1)
    if "incurred" in tests:
        case = totals["case"].to_numpy()[::methods]
        with np.errstate(all="ignore"):
            figures |= {f"incurred_{name}": one for name, one in tests["incurred"].items()} | {
                "paid_to_incurred": latest[:, 0] / (latest[:, 0] + case)
            }
        findings |= _test_findings(tests["incurred"], " in incurred") | {"paid above incurred": case < 0}
    points = GRAVE * np.any(list(grave.values()), 0) + np.sum(list(findings.values()), 0)
    found = [pl.when(pl.Series(flags)).then(pl.lit(text)) for text, flags in (grave | findings).items() if flags.any()]
    words = (
        pl.select(pl.concat_str(found, separator="; ", ignore_nulls=True)).to_series()
        if found
        else pl.Series([""] * len(size))
    )
    order = np.lexsort((-size, -points, -points * size))
    columns = {"score": points * size, "points": points, "size": size, "findings": words.replace("", None)}
    table = pl.DataFrame(
        [
            *labels,
            *(pl.Series(name, one) for name, one in columns.items()),
            *(nullable(finite(one)).alias(name) for name, one in figures.items()),
        ]
    )
    return table[order].with_row_index("rank", 1).cast({"rank": pl.Int64})
