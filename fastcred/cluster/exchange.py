"""On the caller's side: carrying the exchanges among the shards' programs, and collecting what they make."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from ..errors import FastcredError, warn
from . import shard
from .connection import Cluster
from .shard import Message, Place, Program

MOST_STARTS = 10


class Shard(NamedTuple):
    """`inputs` are futures or lists of them. Neighbours with one `group` are each other's peers."""

    program: Program
    inputs: Sequence[Any] = ()
    group: int = 0


class _Line:
    """To one shard. Its answers are kept, so that it can start again on another worker."""

    def __init__(self, cluster: Cluster, own: Shard, place: Place) -> None:
        self._cluster, self._own, self._place, self._starts = cluster, own, place, 0
        self._answers: list[Any] = []
        self.message: Message | None = None
        self.start()

    def start(self) -> None:
        self._starts += 1
        if self._starts > MOST_STARTS:
            raise FastcredError(f"A shard's worker was lost {MOST_STARTS} times. Give workers more memory.")
        work = partial(shard.start, self._own.program, self._place, tuple(self._answers))
        self._first = self.future = self._cluster.submit("start", work, *self._own.inputs)
        self.home: str | None = None

    def answer(self, value: Any) -> None:
        self._answers.append(value)
        self.message = None
        self.future = self._cluster.submit("resume", partial(shard.resume, self._first.key, value), on=self.home)

    def close(self) -> None:
        self.message = self.home = self._first = self.future = None


def run(cluster: Cluster, shards: Sequence[Shard]) -> Iterator[Any]:
    """The shards' outputs in order. Only a few are made ahead of the one that the caller has."""
    lines: list[_Line] = []
    groups = []
    for _, members in groupby(shards, lambda one: one.group):
        own, first = list(members), len(lines)
        lines += [_Line(cluster, one, Place(at, len(own), first + at, len(shards))) for at, one in enumerate(own)]
        groups.append(lines[first:])

    def restart_lost(workers: dict[str, int]) -> None:
        for line in lines:
            if line.message is None and line.home is not None and line.home not in workers:
                line.start()

    def hear(line: _Line) -> Message:
        while line.message is None:
            line.message = cluster.result(lambda: line.future, restart_lost)
            if line.message is None:
                line.start()
        line.home = line.message.home
        return line.message

    def carry(members: Sequence[_Line]) -> None:
        messages = list(map(hear, members))
        merge = messages[0].merge
        if merge is None or len({(one.everyone, type(one.merge)) for one in messages}) > 1:
            raise FastcredError("The shards are out of step. Check that all workers have the same libraries.")
        answer = merge([one.value for one in messages])
        for line in members:
            line.answer(answer)

    while True:
        busy = [group for group in groups if not all(hear(line).everyone for line in group)]
        if not busy and all(hear(line).merge is None for line in lines):
            break
        for group in busy or [lines]:
            carry(group)

    ahead, released = max(sum(cluster.workers().values()), 1), 0
    for at, line in enumerate(lines):
        for later in lines[released : (released := at + ahead + 1)]:
            later.answer(None)
        output, heard = hear(line).value
        line.close()
        for message in heard:
            warn(message)
        yield output
