"""On a worker: a shard's program runs in a thread of its own, which waits at every exchange for the answer."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import distributed

from ..errors import listening
from ..peers import ALONE, Abandoned, Linked

Program = Callable[..., Callable[[], Any]]  # of its group, everyone and its inputs. It returns a maker of its output
PATIENCE_SECONDS = 1.0


class Place(NamedTuple):
    """A shard's rank in its group and among all, and the number of each."""

    rank: int
    size: int
    number: int
    shards: int


class Message(NamedTuple):
    """From the worker at `home`. Without `merge`, the program waits to make its output, or has made it."""

    home: str
    everyone: bool
    merge: Callable[[list[Any]], Any] | None
    value: Any


class _Running:
    """The program is pure, so one that starts again gets as far as before from the `earlier` answers."""

    def __init__(self, key: str, earlier: Sequence[Any]) -> None:
        self._key, self._earlier, self._worker = key, deque(earlier), distributed.get_worker()
        self.answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._messages: queue.SimpleQueue[Message | BaseException] = queue.SimpleQueue()
        self._abandoned = False

    def ask(self, everyone: bool, merge: Callable[[list[Any]], Any] | None, value: Any) -> Any:
        if self._earlier:
            return self._earlier.popleft()
        self._messages.put(Message(self._worker.address, everyone, merge, value))
        while not self._abandoned:
            with suppress(queue.Empty):
                return self.answers.get(timeout=PATIENCE_SECONDS)
            self._abandoned = self._key not in self._worker.state.tasks  # the caller has let go, or died
        raise Abandoned

    def message(self) -> Message:
        if isinstance(message := self._messages.get(), BaseException):
            raise message
        return message

    def run(self, program: Program, place: Place, inputs: Sequence[Any]) -> None:
        group = Linked(partial(self.ask, False), place.rank, place.size) if place.size > 1 else ALONE
        try:
            with listening(silent=True) as heard:
                finish = program(group, Linked(partial(self.ask, True), place.number, place.shards), *inputs)
                self.ask(True, None, None)
                self._messages.put(Message(self._worker.address, True, None, (finish(), heard)))
        except BaseException as error:
            self._messages.put(error)
        finally:
            self._messages.put(Abandoned())


_running: dict[str, _Running] = {}


def start(program: Program, place: Place, earlier: Sequence[Any], *inputs: Any) -> Message:
    """The program lives for as long as the caller holds this task's future."""
    key = distributed.get_worker().get_current_task()
    own = _running[key] = _Running(key, earlier)

    def run() -> None:
        own.run(program, place, inputs)
        if _running.get(key) is own:
            del _running[key]

    threading.Thread(target=run, name="fastcred-shard", daemon=True).start()
    return own.message()


def resume(key: str, answer: Any) -> Message | None:
    """None if this worker no longer has the program."""
    if (own := _running.get(key)) is None:
        return None
    own.answers.put(answer)
    return own.message()
