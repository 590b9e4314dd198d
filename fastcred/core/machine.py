"""The cores and memory that this process may use, in a container too."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

OWN_GROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for the process's control group and each above it that sets a limit.

    The controller is named as in version 1 of Linux's control groups, and is empty for version 2.
    """
    with suppress(OSError):
        for _, names, group in (line.split(":", 2) for line in OWN_GROUPS.read_text().splitlines()):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents) if controller in names.split(",") else ():
                with suppress(OSError, ValueError):  # "max" is no limit, and neither is -1
                    texts = [(CGROUP_ROOT / controller / folder / name).read_text() for name in files]
                    if min(numbers := [int(word) for text in texts for word in text.split()]) > 0:
                        yield numbers


@cache
def _cpu_quota() -> float:
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((quota / period for quota, period in quotas), default=math.inf)


def cores() -> int:
    if sys.platform == "linux":
        allowed = len(os.sched_getaffinity(0))
    else:
        allowed = os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


@cache
def memory() -> int:
    """The memory limit in bytes."""
    if sys.platform == "win32":
        import psutil

        total = psutil.virtual_memory().total
    else:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(
        [total, *(limit for (limit,) in (*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")))]
    )
