"""A contender in a process of its own. Run as a module, it answers each line of orders with one of figures."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent


class Figures(NamedTuple):
    """`megabytes` is the peak of the process so far."""

    seconds: float
    megabytes: float


@contextmanager
def process(**environment: str) -> Iterator[Callable[..., Figures]]:
    """Gives a function with the arguments of `_obey`."""
    command = [sys.executable, "-P", "-m", "bench.process"]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [environment.get("PYTHONPATH"), str(ROOT)]))
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env={**os.environ, **environment}, **pipes) as child:

        def order(case: str, **arguments: Any) -> Figures:
            assert child.stdin is not None
            assert child.stdout is not None
            print(json.dumps({"case": case, **arguments}, default=str), file=child.stdin, flush=True)
            if not (line := child.stdout.readline()):
                raise ChildProcessError(f"the process of {case} has ended")
            return Figures(*json.loads(line))

        yield order


def once(case: str, environment: dict[str, str] | None = None, **arguments: Any) -> Figures:
    """The seconds include starting Python and importing."""
    started = time.perf_counter()
    with process(**environment or {}) as order:
        megabytes = order(case, **arguments).megabytes
        return Figures(time.perf_counter() - started, megabytes)


def _obey(case: str, contender: str = "", path: str = "", out: str = "", scheduler: str | None = None) -> Figures:
    """Ours, on the case's own file, unless told otherwise. With `out`, the whole result is written there."""
    import fastcred as fc

    from . import workloads
    from .cases import CASES
    from .measure import OURS, contenders

    chosen = CASES[case]
    data, started = Path(path or workloads.path(chosen.workload)), time.perf_counter()
    if out:
        chosen.ours(data, options=fc.Options(scheduler=scheduler)).write(out)
    else:
        contenders(chosen)[contender or OURS](data)
    return Figures(time.perf_counter() - started, peak_megabytes())


def peak_megabytes(pid: int | str = "self") -> float:
    # getrusage would carry over the peak of the parent process.
    status = Path(f"/proc/{pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith("VmHWM")), float("nan"))


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_obey(**json.loads(line))), flush=True)
