"""Progress bars and the note about compiling, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from fastcred_kernels import jit

from .options import Options

QUIET_SECONDS = 1.0
_compiling = {"wanted": False, "told": False}


def print_compiling_note() -> None:
    if _compiling["wanted"] and not _compiling["told"]:
        _compiling["told"] = True
        once = "This happens once for each model; fastcred warm does it for all."
        later = once if jit.cache_is_writable() else "They cannot be kept: set FASTCRED_CACHE_DIR to a writable folder."
        print(f"fastcred: compiling kernels for this machine. {later}", file=sys.stderr)


jit.on_compile(print_compiling_note)


def announce_compiling(options: Options) -> None:
    """Have the first compilation from here on explained, unless the user asked for silence."""
    _compiling["wanted"] = options.progress


@contextmanager
def progress_bar(label: str, total: Callable[[], int | None], options: Options) -> Iterator[Callable[[int], None]]:
    """Yields advance(amount). The bar appears, and `total` is asked, only once a run has proved long.

    Without a total, the bar only shows that work goes on.
    """
    if not (options.progress and sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    started, done, bar, lock = time.monotonic(), 0, None, threading.Lock()
    with ExitStack() as stack:

        def advance(amount: int) -> None:
            with lock:
                show(amount)

        def show(amount: int) -> None:
            nonlocal done, bar
            done += amount
            if bar is None and time.monotonic() - started >= QUIET_SECONDS:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bar.add_task(label, total=total(), completed=done)
                stack.enter_context(bar)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

        yield advance
