"""Prints tables of times, ratios and peak memory. Exits with 1 if answers disagree, or a case has become slower."""

import argparse
import os
import platform
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version

from . import commits, cores, measure, nightly, scale, startup
from .cases import CASES
from .table import Row, show

LIBRARIES = ("fastcred", "numba", "numpy", "polars", "pyarrow", "distributed", "duckdb", "chainladder", "glum")
SUITES: dict[str, list[tuple[Callable[[list[str], int], Iterator[Row]], list[str]]]] = {
    "speed": [
        (measure.against_peers, [name for name, case in CASES.items() if not case.yardstick]),
        (measure.against_ours, [name for name, case in CASES.items() if case.yardstick]),
    ],
    "scale": [(scale.growth, scale.GROWN), (scale.shapes, list(scale.SMALLER))],
    "cluster": [(scale.cluster, scale.SPREAD)],
    "cores": [(cores.kernels, cores.WATCHED)],
    "nightly": [(nightly.updates, ["updates"]), (nightly.reports, ["updates"]), (nightly.payments, ["payments"])],
    "startup": [
        (startup.commands, ["commands"]),
        (startup.whole_processes, list(startup.PROCESSES)),
        (startup.first_release, ["release"]),
        (startup.compiling, startup.COMPILED),
    ],
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("suite", choices=[*SUITES, "compare"])
    parser.add_argument("cases", nargs="*", help=f"beginnings of: {', '.join(CASES)} (default: all of the suite)")
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--base", default="HEAD", metavar="COMMIT", help="to compare from (default: HEAD)")
    parser.add_argument("--head", metavar="COMMIT", help="to compare to (default: the checkout as it stands)")
    arguments = parser.parse_intermixed_args()
    compare = partial(commits.compare, [arguments.base, *filter(None, [arguments.head])])
    tables = [
        (make, chosen)
        for make, names in SUITES.get(arguments.suite, [(compare, list(CASES))])
        if (chosen := [name for name in names if name.startswith(tuple(arguments.cases) or "")])
    ]
    if not tables:
        parser.error("no case of the suite has such a name")
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    return int(sum(not show(make(chosen, arguments.rounds)) for make, chosen in tables) > 0)


if __name__ == "__main__":
    sys.exit(main())
