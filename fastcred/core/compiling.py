"""Filling the cache of kernels ahead of their use. Numba compiles on one core, so each core gets a process."""

import os
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from fastcred_kernels import jit, numba_private, signatures

from .errors import FastcredError
from .options import Options
from .progress import announce_compiling, print_compiling_note, progress_bar
from .threads import taken_from, thread_count

MOST_PROCESSES = 16
START = "import gc, runpy; gc.disable(); runpy.run_module('fastcred_kernels.signatures', run_name='__main__')"


def compile_kernels(names: Sequence[str], options: Options, portable: bool = False) -> None:
    """Compile those of the kernels that the cache lacks, starting them in this order."""
    if not jit.cache_is_writable():
        raise FastcredError(
            "There is no cache to keep the kernels in. Set FASTCRED_CACHE_DIR to a folder that can be written to, "
            "and leave FASTCRED_NO_CACHE unset."
        )
    if not names:
        raise FastcredError("There is nothing to compile while NUMBA_DISABLE_JIT is set. Unset it.")
    if portable and not numba_private.QUICK_CACHE:
        raise FastcredError("A portable cache cannot be read with this version of Numba. Run without --portable.")
    processor = {"NUMBA_CPU_NAME": numba_private.PORTABLE_CPU, "NUMBA_CPU_FEATURES": ""} if portable else {}
    environment = {**os.environ, **processor, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    waiting, count = deque(names), min(thread_count(options), len(names), MOST_PROCESSES)
    with progress_bar("Compiling", lambda: len(names), options) as advance, ThreadPoolExecutor(count) as pool:
        try:
            list(pool.map(lambda _: _work(waiting, environment, advance), range(count)))
        finally:
            waiting.clear()


def _work(waiting: deque[str], environment: dict[str, str], advance: Callable[[int], None]) -> None:
    """Hand kernels to one process, until none is left."""
    command, pipe = [sys.executable, "-P", "-c", START], subprocess.PIPE
    with tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, env=environment, bufsize=0)
        assert child.stdin is not None
        assert child.stdout is not None
        with child:
            for name in taken_from(waiting):
                with suppress(OSError):
                    child.stdin.write(f"{name}\n".encode())
                if not child.stdout.readline():
                    errors.seek(0)
                    cause = (errors.read().strip().splitlines() or ["its process was stopped"])[-1]
                    raise FastcredError(f"Cannot compile {name}: {cause}. If memory is short, use fewer threads.")
                advance(1)


def compile_if_cold(names: Sequence[str], options: Options) -> None:
    """Compile kernels side by side that a run is about to compile in turn. The first stands for all."""
    if thread_count(options) > 1 and jit.cache_is_writable() and not signatures.is_cached(names[0]):
        announce_compiling(options)
        print_compiling_note()
        with suppress(FastcredError):  # the run then compiles them itself
            compile_kernels(names, options)
