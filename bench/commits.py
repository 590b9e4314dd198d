"""This checkout against a commit. Both run today's cases on the same files, in turns."""

import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from .process import ROOT, process
from .table import SLOWER, Row

SHARE, SECONDS = 0.15, 0.05


def is_slower(before: float, after: float) -> bool:
    return after - before >= max(SHARE * before, SECONDS)


def unpacked(commit: str, folder: str) -> Path:
    done = subprocess.run(["git", "archive", commit, "fastcred", "kernels"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"Cannot unpack {commit!r}: {done.stderr.decode().strip()}")
    subprocess.run(["tar", "-xC", folder], input=done.stdout, check=True)
    return Path(folder)


def _times(case: str, sources: Sequence[Path], rounds: int) -> list[float]:
    with ExitStack() as stack:
        paths = (os.pathsep.join([str(one), str(one / "kernels")]) for one in sources)
        sides = [stack.enter_context(process(PYTHONPATH=path)) for path in paths]
        _, *warm = ([order(case).seconds for order in sides] for _ in range(1 + rounds))
    return [statistics.median(own) for own in zip(*warm, strict=True)]


def compare(commits: Sequence[str], cases: Sequence[str], rounds: int) -> Iterator[Row]:
    """From the first commit to the second, or to the checkout as it stands."""
    with ExitStack() as stack:
        sources = [unpacked(one, stack.enter_context(tempfile.TemporaryDirectory())) for one in commits]
        yield "case", *[*commits, "checkout"][:2], "change"
        for case in cases:
            try:
                before, after = _times(case, [*sources, ROOT][:2], rounds)
            except ChildProcessError:
                yield case, "", "", "does not run on both"
                continue
            flag = f" {SLOWER}" * is_slower(before, after)
            yield case, f"{before:.3f}", f"{after:.3f}", f"{after / before - 1:+.0%}{flag}"
