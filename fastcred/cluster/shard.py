"""A worker's side of a cluster run: each shard runs in its own thread, which waits at every allreduce."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import distributed

from fastcred.core.allreduce import SINGLE_SHARD, RunAbandoned, ShardCommunicator
from fastcred.core.errors import collect_warnings

Program = Callable[..., Callable[[], Any]]  # of its group, everyone and its inputs. It returns a maker of its output
PATIENCE_SECONDS = 1.0


class ShardRank(NamedTuple):
    """A shard's rank in its group and among all, and the number of each."""

    rank: int
    size: int
    number: int
    shards: int


class Message(NamedTuple):
    """What a shard on the worker `home` sends the caller. Without `merge`, it offers or gives its output."""

    home: str
    world: bool
    merge: Callable[[list[Any]], Any] | None
    value: Any


class _RunningShard:
    """A shard's thread. Its program is pure, so after a restart it catches up from the `earlier` answers."""

    def __init__(self, key: str, earlier: Sequence[Any]) -> None:
        self._key, self._earlier, self._worker = key, deque(earlier), distributed.get_worker()
        self.answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._messages: queue.SimpleQueue[Message | BaseException] = queue.SimpleQueue()
        self._abandoned = False

    def ask(self, world: bool, merge: Callable[[list[Any]], Any] | None, value: Any) -> Any:
        if self._earlier:
            return self._earlier.popleft()
        self._messages.put(Message(self._worker.address, world, merge, value))
        while not self._abandoned:
            with suppress(queue.Empty):
                return self.answers.get(timeout=PATIENCE_SECONDS)
            self._abandoned = self._key not in self._worker.state.tasks  # the caller has let go, or died
        raise RunAbandoned

    def message(self) -> Message:
        if isinstance(message := self._messages.get(), BaseException):
            raise message
        return message

    def run(self, program: Program, place: ShardRank, inputs: Sequence[Any]) -> None:
        group = ShardCommunicator(partial(self.ask, False), place.rank, place.size) if place.size > 1 else SINGLE_SHARD
        try:
            with collect_warnings(silent=True) as collected:
                finish = program(group, ShardCommunicator(partial(self.ask, True), place.number, place.shards), *inputs)
                self.ask(True, None, None)
                self._messages.put(Message(self._worker.address, True, None, (finish(), collected)))
        except BaseException as error:
            self._messages.put(error)
        finally:
            self._messages.put(RunAbandoned())


_running: dict[str, _RunningShard] = {}


def start(program: Program, place: ShardRank, earlier: Sequence[Any], *inputs: Any) -> Message:
    """Start a shard's program, which lives for as long as the caller holds this task's future."""
    key = distributed.get_worker().get_current_task()
    own = _running[key] = _RunningShard(key, earlier)

    def run() -> None:
        own.run(program, place, inputs)
        if _running.get(key) is own:
            del _running[key]

    threading.Thread(target=run, name="fastcred-shard", daemon=True).start()
    return own.message()


def resume(key: str, answer: Any) -> Message | None:
    """Hand a shard its answer, and wait for its next message. Returns None if this worker no longer has the shard."""
    if (own := _running.get(key)) is None:
        return None
    own.answers.put(answer)
    return own.message()
