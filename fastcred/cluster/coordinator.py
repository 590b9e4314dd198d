"""The caller's side of a cluster run: it combines the shards' partial sums, and collects their tables."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from fastcred.core.errors import FastcredError, warn

from . import shard
from .connection import Cluster
from .shard import Message, Program, ShardRank

MOST_STARTS = 10


class Shard(NamedTuple):
    """A program and its inputs, which are futures or lists of them. Shards of one portfolio share a `group`."""

    program: Program
    inputs: Sequence[Any] = ()
    group: int = 0


class _ShardHandle:
    """The caller's link to one shard. It keeps the answers sent, so that the shard can restart on another worker."""

    def __init__(self, cluster: Cluster, own: Shard, place: ShardRank) -> None:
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


def run_shards(cluster: Cluster, shards: Sequence[Shard]) -> Iterator[Any]:
    """The shards' outputs in order. Only a few are made ahead of the one that the caller has."""
    handles: list[_ShardHandle] = []
    groups = []
    for _, members in groupby(shards, lambda one: one.group):
        own, first = list(members), len(handles)
        handles += [
            _ShardHandle(cluster, one, ShardRank(at, len(own), first + at, len(shards))) for at, one in enumerate(own)
        ]
        groups.append(handles[first:])

    def restart_lost(workers: dict[str, int]) -> None:
        for handle in handles:
            if handle.message is None and handle.home is not None and handle.home not in workers:
                handle.start()

    def receive(handle: _ShardHandle) -> Message:
        while handle.message is None:
            handle.message = cluster.result(lambda: handle.future, restart_lost)
            if handle.message is None:
                handle.start()
        handle.home = handle.message.home
        return handle.message

    def carry(members: Sequence[_ShardHandle]) -> None:
        messages = list(map(receive, members))
        merge = messages[0].merge
        if merge is None or len({(one.world, type(one.merge)) for one in messages}) > 1:
            raise FastcredError("The shards are out of step. Check that all workers have the same libraries.")
        answer = merge([one.value for one in messages])
        for handle in members:
            handle.answer(answer)

    while True:
        busy = [group for group in groups if not all(receive(handle).world for handle in group)]
        if not busy and all(receive(handle).merge is None for handle in handles):
            break
        for group in busy or [handles]:
            carry(group)

    ahead, released = max(sum(cluster.workers().values()), 1), 0
    for at, handle in enumerate(handles):
        for later in handles[released : (released := at + ahead + 1)]:
            later.answer(None)
        output, collected = receive(handle).value
        handle.close()
        for message in collected:
            warn(message)
        yield output
