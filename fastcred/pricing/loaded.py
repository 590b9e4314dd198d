"""How a loading, or none, enters a model's run."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from ..errors import InputError
from .loadings import LOADINGS, PARTS, Columns, Loading
from .statistics import MOMENTS
from .summary import Summary
from .task import Model, Task
from .tiers import Fitted

BY_RISK = ("variance_z", "variance", "variance_raw", "next_weight", *PARTS, "loaded_premium", "loaded_relativity")


class Loaded:
    """`between` names the model's variances, from the top. `model` passes over what any loading adds to a structure."""

    def __init__(self, loading: Loading | None, model: Model, between: Sequence[str]) -> None:
        if not isinstance(loading, Loading | None):
            raise InputError(f"loading takes VarianceLoading(alpha) or EsscherLoading(h), not {loading!r:.60}.")
        self._loading, self._depth = loading, len(between)
        self.statistic, self.trait = (loading._statistic, loading._trait) if loading else (MOMENTS, None)
        self.settings = {"name": loading._name, **asdict(loading)} if loading else None
        others = [name for kind in LOADINGS.values() for name in kind._parameters(between)]
        self.model = model._replace(
            parameters={**model.parameters, **(loading._parameters(between) if loading else {})},
            by_portfolio=[*model.by_portfolio, *others, "variance_between_raw", "floored", *BY_RISK],
            by_risk=BY_RISK if loading else (),
        )

    def columns(self, task: Task, fitted: Fitted, summary: Summary) -> list[Columns]:
        """Those to add to the structure, and then to the table of each tier."""
        if self._loading is None:
            return [{}] * (1 + self._depth)
        figures, *tiers = self._loading._load(task, fitted, summary)
        for columns, tier in zip(tiers, fitted.tiers, strict=True):
            columns["loaded_premium"] = total = columns[PARTS[0]] + columns[PARTS[1]]
            total += tier.premium
        blank = {name: np.where(task.failed, np.nan, values) for name, values in figures.items() if name != "floored"}
        return [figures | blank, *tiers]
