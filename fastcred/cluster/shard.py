"""On a worker: a shard's program runs in a thread of its own, which waits at every exchange for the answer."""

import ctypes
import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar, cast

import distributed
import numpy as np

from fastcred_kernels import peers as kernels
from fastcred_kernels.arrays import Floats

from ..errors import listening
from ..peers import ALONE, Peers

T = TypeVar("T")
U = TypeVar("U")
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


class _Abandoned(BaseException):
    pass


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
        raise _Abandoned

    def message(self) -> Message:
        if isinstance(message := self._messages.get(), BaseException):
            raise message
        return message

    def run(self, program: Program, place: Place, inputs: Sequence[Any]) -> None:
        group = _Remote(self, False, place.rank, place.size) if place.size > 1 else ALONE
        try:
            with listening(silent=True) as heard:
                finish = program(group, _Remote(self, True, place.number, place.shards), *inputs)
                self.ask(True, None, None)
                self._messages.put(Message(self._worker.address, True, None, (finish(), heard)))
        except BaseException as error:
            self._messages.put(error)
        finally:
            self._messages.put(_Abandoned())


def _first(earlier: Floats, later: Floats) -> Floats:
    return np.where(np.isnan(earlier), later, earlier)


def _merged(how: int, values: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):
        if how == kernels.BEFORE:
            return np.cumsum([np.zeros_like(values[0]), *values], 0)
        merges: dict[int, Any] = {kernels.SUM: np.add, kernels.MOST: np.fmax, kernels.FIRST: _first}
        return reduce(merges[how], values)


class _Remote(Peers):
    def __init__(self, running: _Running, everyone: bool, rank: int, size: int) -> None:
        self._running, self._everyone, self.rank, self.size = running, everyone, rank, size
        self._callback = kernels.Callback(self._for_kernel)
        self.address = cast(int, ctypes.cast(self._callback, ctypes.c_void_p).value)

    def exchange(self, merge: Callable[[list[T]], U], value: T) -> U:
        return cast(U, self._running.ask(self._everyone, merge, value))

    def _for_kernel(self, how: int, address: int, size: int) -> None:
        """Nothing can be raised through a kernel. An abandoned one ends on its own sums."""
        values = np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))
        with suppress(_Abandoned):
            answer = self.exchange(partial(_merged, how), values.copy())
            values[:] = answer[self.rank] if how == kernels.BEFORE else answer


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
