"""Where a call runs. A public function turns its arguments into a request, and a runner applies that to the data."""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any, Protocol, TypeVar, cast

from fastcred import bindings

from .errors import collect_warnings
from .options import Options

R_co = TypeVar("R_co", covariant=True)
R = TypeVar("R")
_NO_DATA = object()


class Request(Protocol[R_co]):
    """The checked arguments of a call, without its data. It is frozen, and can be sent to another process."""

    @property
    def options(self) -> Options: ...

    def run(self, data: Any) -> R_co:
        """Read the data and compute the result, in this process."""


class Runner(Protocol):
    """A way of running a request other than in this process, such as on a cluster."""

    def run(self, request: Request[R], data: Any) -> R: ...


def execute(request: Request[R], data: object) -> R:
    """Run a request here, or on the cluster that its options name."""
    if data is _NO_DATA:
        return cast(R, request)
    if request.options.scheduler is None:
        return request.run(data)
    runner: Runner = resolve_name(bindings.CLUSTER_RUNNER)()
    return runner.run(request, data)


def request_of(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """The request that a public function makes of these arguments. No data are read."""
    return function(_NO_DATA, **arguments)


def check_call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """Like `request_of`, but silent: the warnings are left to the call itself."""
    with collect_warnings(silent=True):
        return request_of(function, arguments)
