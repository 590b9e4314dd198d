"""Prints the table of times, ratios, peak memory and differences. Exits with 1 if any answers disagree."""

import argparse
import os
import platform
import sys
from importlib.metadata import version

from . import nightly, startup, workloads
from .cases import CASES
from .measure import OURS, contenders, difference, peak_megabytes, race


def run_case(name: str, rounds: int) -> bool:
    case = CASES[name]
    times, answers = race(contenders(case), workloads.path(case.workload), rounds)
    best, agreed = min(case.peers, key=times.__getitem__, default=None), True
    for contender, seconds in times.items():
        ratio, gap, verdict = seconds / times[OURS], "", ""
        if contender in case.peers:
            apart = difference(answers[OURS], answers[contender], case.keys)
            gap = f"{apart:.0e}" + ("" if apart <= case.tolerance else " DISAGREES")
            agreed &= apart <= case.tolerance
        if contender == best and case.target:
            verdict = f"{case.target:g}: {'met' if ratio >= case.target else 'MISSED'}"
        if contender in case.yardstick:
            verdict = f"ours {1 / ratio:.2f} times this"
            verdict += f", limit {case.limit:g}: {'met' if ratio * case.limit >= 1 else 'MISSED'}" if case.limit else ""
        memory = f"{peak_megabytes(name, contender):,.0f}"
        cells = [name if contender == OURS else "", contender, f"{seconds:.3f}", f"{ratio:.2f}", verdict, memory, gap]
        print(f"| {' | '.join(cells)} |", flush=True)
    return agreed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"beginnings of: {', '.join(CASES)}, nightly, startup (default: all)")
    parser.add_argument("--rounds", type=int, default=11)
    arguments = parser.parse_args()
    chosen = [name for name in (*CASES, "nightly", "startup") if name.startswith(tuple(arguments.cases) or "")]
    if not chosen:
        parser.error("no case has such a name")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("fastcred", "numba", "numpy", "polars", "duckdb", "chainladder", "glum")
    )
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}\n")
    print("| case | contender | seconds | times ours | target | peak MB | difference |\n" + "| --- " * 7 + "|")
    agreed = [run_case(name, arguments.rounds) for name in chosen if name in CASES]
    if "nightly" in chosen:
        print("\n| night | run | seconds | times the update | target | difference |\n" + "| --- " * 6 + "|")
        for line, agrees in nightly.updates(arguments.rounds):
            print(line + " DISAGREES" * (not agrees), flush=True)
            agreed.append(agrees)
        print("\n| report | seconds in a job | seconds as a command | MB | limit |\n" + "| --- " * 5 + "|")
        print(*nightly.reports(arguments.rounds), sep="\n")
    if "startup" in chosen:
        print("\n| command | seconds | limit |\n| --- | --- | --- |")
        for label, seconds, limit in startup.timings(arguments.rounds):
            print(f"| {label} | {seconds:.2f} | {limit:g}: {'met' if seconds < limit else 'MISSED'} |")
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
