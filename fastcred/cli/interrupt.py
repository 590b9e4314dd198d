"""Ctrl-C ends a run within a second, even in the midst of a kernel or a compilation."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS, EXIT_CODE = 1.0, 130


def _watch(signals: socket.socket) -> None:
    while received := signals.recv(1):
        if received[0] == signal.SIGINT:
            time.sleep(GRACE_SECONDS)
            os._exit(EXIT_CODE)  # like a kill, which leaves the last good output whole


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Exit on Ctrl-C. Python acts on a signal only between its own steps, so in a kernel another thread has to."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    with writer:
        writer.setblocking(False)
        before = signal.set_wakeup_fd(writer.fileno())
        threading.Thread(target=_watch, args=[reader], daemon=True).start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
