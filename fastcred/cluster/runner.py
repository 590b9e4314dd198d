"""The runner for a Dask cluster."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from fastcred.core.runner import Request
from fastcred.pricing.engine.request import PricingRequest
from fastcred.reserving.request import ReserveRequest
from fastcred.tariff.request import GlmRequest

from . import pricing, reserving, tariff

R = TypeVar("R")
PLANS: dict[type, Callable[..., Any]] = {
    PricingRequest: pricing.price,
    ReserveRequest: reserving.reserve,
    GlmRequest: tariff.glm,
}


class DaskRunner:
    def run(self, request: Request[R], data: Any) -> R:
        return cast(R, PLANS[type(request)](request, data))
