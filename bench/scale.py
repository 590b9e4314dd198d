"""Ten times the data, on one machine and on a cluster. Every run writes its whole result."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import polars as pl

from . import workloads
from .cases import CASES, MODELS
from .measure import difference, race
from .process import peak_megabytes, process
from .table import Row, agreement, verdict

MOST_GROWTH, MOST_MEGABYTES, WORKERS = 12, 2500, 2
QUICK_SECONDS = 15  # a tenfold run that takes less is timed three times
BOUNDED = ["price-sorted", "price-shuffled", "price-text", "price-period", "price-uuid"]
GROWN = [
    *BOUNDED,
    *(f"model-sorted-{name}" for name in MODELS),
    "glm-poisson",
    "glm-numeric",
    "mack-100k",
    "mack-shuffled",
    "least-squares",
    *(name for name in CASES if name.startswith("method")),
    "bootstrap-1k",
]
FAMILIES = ("hierarchical", "crossed", "origin", "evolutionary-estimated", "poisson-gamma")
SMALLER = {
    "experience": "terms-small",
    "price-lake": "lake-small",
    "mack-payments": "payments-small",
    "glm-correlated": "correlated-small",
}
SPREAD = [*BOUNDED[:4], *(f"model-sorted-{name}" for name in FAMILIES), "glm-poisson", "mack-100k"]


def growth(cases: list[str], rounds: int) -> Iterator[Row]:
    yield "case", "seconds", "tenfold", "ratio", "limit", "peak MB", "limit"
    for case in cases:
        with tempfile.TemporaryDirectory() as out, process() as order:
            _, *usual = (order(case, out=out).seconds for _ in range(1 + min(rounds, 5)))
        with tempfile.TemporaryDirectory() as out, process() as order:
            tenfold = partial(order, case, path=workloads.tenfold(CASES[case].workload), out=out)
            megabytes, times = tenfold().megabytes, [tenfold().seconds]  # the first brings the files into memory
            times += [tenfold().seconds for _ in range(2 * (rounds > 1 and times[0] < QUICK_SECONDS))]
        seconds = statistics.median(times)
        ratio, most = seconds / statistics.median(usual), MOST_MEGABYTES if case in BOUNDED else None
        shown = f"{statistics.median(usual):.2f}", f"{seconds:.1f}", f"{ratio:.1f}"
        memory = f"{megabytes:,.0f}", verdict(most, megabytes < MOST_MEGABYTES)
        yield case, *shown, verdict(MOST_GROWTH, ratio < MOST_GROWTH), *memory


def shapes(cases: list[str], rounds: int) -> Iterator[Row]:
    """A tenth of the rows, with a tenth of the files, segments or levels, against the whole."""
    yield "case", "seconds for a tenth", "for the whole", "ratio", "limit"
    for name in cases:
        paths = [workloads.path(one) for one in (SMALLER[name], CASES[name].workload)]
        small, whole = (race({name: CASES[name].answer}, one, rounds)[0][name] for one in paths)
        yield (
            name,
            f"{small:.3f}",
            f"{whole:.3f}",
            f"{whole / small:.1f}",
            verdict(MOST_GROWTH, whole < MOST_GROWTH * small),
        )


def cluster(cases: list[str], _: int) -> Iterator[Row]:
    from fastcred.cluster.local import local_cluster

    yield "case", "million rows", "one machine", "cluster", "caller's MB", "a worker's MB", "difference"
    for case in cases:
        chosen = CASES[case]
        small, data = workloads.path(workloads.SMALL[chosen.workload]), workloads.tenfold(chosen.workload)
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            local = stack.enter_context(local_cluster(0))
            address, workers = local.address, [stack.enter_context(local.start_worker()) for _ in range(WORKERS)]
            for worker in workers:
                stack.callback(worker.kill)
            for name, file in (("CA_FILE", "certificate"), ("CLIENT__CERT", "certificate"), ("CLIENT__KEY", "key")):
                os.environ[f"DASK_DISTRIBUTED__COMM__TLS__{name}"] = str(local.folder / f"{file}.pem")
            figures, rows = [], pl.scan_parquet(data).select(pl.len()).collect().item()
            for name, scheduler in (("alone", None), ("spread", address)):
                with process() as order:
                    order(case, path=small if scheduler else data, out=folder / name, scheduler=scheduler)
                    figures.append(order(case, path=data, out=folder / name, scheduler=scheduler))
            memory = figures[1].megabytes, max(peak_megabytes(one.pid) for one in workers)
            ours, theirs = (pl.read_parquet(folder / name / f"{chosen.table}.parquet") for name in ("spread", "alone"))
            apart = agreement(difference(ours, theirs, []), 1e-12)
        yield (
            case,
            f"{rows / 1e6:,.0f}",
            *(f"{one.seconds:.1f}" for one in figures),
            *map("{:,.0f}".format, memory),
            apart,
        )
