"""Reading a written result back."""

import os
from pathlib import Path
from typing import Any

from .errors import InputError
from .pricing.bayes import BayesFit
from .pricing.crossed import CrossedFit
from .pricing.evolutionary import EvolutionaryFit
from .pricing.evolutionary_counts import CountsFit
from .pricing.fit import Fit
from .pricing.hierarchical import HierarchicalFit
from .pricing.limited_fluctuation import ClassicalFit
from .pricing.linear_credibility import LinearFit
from .pricing.regression_fit import RegressionFit
from .reserving.backtest import ReserveBacktest
from .reserving.run import Run
from .results import store
from .results.result import RowCounts
from .tariff.checks import Checks
from .tariff.result import Tariff

FITS = Fit, HierarchicalFit, RegressionFit, EvolutionaryFit, CountsFit, CrossedFit, ClassicalFit, BayesFit, LinearFit
KINDS = {kind._kind: kind for kind in (*FITS, Run, ReserveBacktest, Tariff, Checks)}


def load(folder: str | os.PathLike[str]) -> Any:
    """The result that `write` or `--out` left in a folder, as the class that wrote it."""
    manifest, tables = store.read(Path(folder).expanduser())
    if manifest["kind"] not in KINDS:
        raise InputError(f"{str(folder)!r} holds a result of kind {manifest['kind']!r}. Upgrade fastcred to read it.")
    return KINDS[manifest["kind"]](tables, RowCounts(**manifest["rows"]), manifest["settings"], manifest["inputs"])
