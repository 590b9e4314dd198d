"""Workers that Dask has paused for want of memory. One that frees none stays paused, and starts no task again."""

import time
from collections.abc import Mapping
from typing import Any

BUSY_STATES = ("executing", "long-running")


class PauseWatch:
    """Keeps the time since which each worker has been paused with nothing running."""

    def __init__(self) -> None:
        self._stalled_since: dict[str, float] = {}

    def update(self, workers: Mapping[str, Mapping[str, Any]]) -> None:
        """`workers` is the scheduler's description of each, by address."""
        now = time.monotonic()
        stalled_since = {}
        for address, worker in workers.items():
            task_counts = worker["metrics"].get("task_counts", {})
            # A task that is still running may free the memory when it ends.
            is_busy = any(task_counts.get(state) for state in BUSY_STATES)
            if worker["status"] == "paused" and not is_busy:
                stalled_since[address] = self._stalled_since.get(address, now)
        self._stalled_since = stalled_since

    def stalled_for(self, seconds: float) -> list[str]:
        """The addresses of the workers that have been so for at least this long."""
        now = time.monotonic()
        return [address for address, since in self._stalled_since.items() if now - since >= seconds]
