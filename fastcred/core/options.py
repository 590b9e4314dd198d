"""How a run behaves, and the choices of arguments. The command line reads these before anything heavy loads."""

from dataclasses import dataclass, replace
from typing import Literal

from .arguments import check_choice, check_integer, check_number
from .errors import InputError, warn

MissingLoss = Literal["reject", "zero"]
Grain = Literal["year", "half-year", "quarter", "month"]
Estimator = Literal["unbiased", "iterative"]
LevelEstimator = Literal["buhlmann-gisler", "ohlsson", "iterative"]
OuterWeight = Literal["exposure", "equal"]
Intercept = Literal["barycenter", "origin"]
FamilyName = Literal[
    "normal", "poisson", "quasi-poisson", "negative-binomial", "binomial", "gamma", "inverse-gaussian", "tweedie"
]
Direction = Literal["increasing", "decreasing"]
StdErrors = Literal["model", "robust"]
PremiumUnit = Literal["weight", "row"]
LinkName = Literal["log", "logit", "identity"]
Base = Literal["largest", "first"]
Unseen = Literal["error", "base", "null"]
Within = Literal["estimate", "poisson"]
Ages = Literal["from-0", "from-1", "months"]
Average = Literal["volume", "simple"]
Curve = Literal["exponential", "inverse-power"]
Basis = Literal["paid", "incurred"]
GrowthCurve = Literal["loglogistic", "weibull"]
PartOrigin = Literal["whole", "earned"]
Timing = Literal["middle", "end"]
LastSigma = Literal["mack", "log-linear"]
FutureIndex = Literal["log-linear", "mean-growth", "flat"]
Format = Literal["parquet", "csv", "arrow", "xlsx"]
DecimalMark = Literal[".", ","]
LOCAL = "local"


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings shared by every model.

    Parameters
    ----------
    threads
        Threads for fastcred's kernels; all cores by default. Results do not depend on it.
    progress
        False silences the progress bar and the note about compiling.
    strict
        Fail on the first row that cannot be used.
    max_rejected
        The share of rows, or of absolute losses, that may be rejected before the run fails.
    missing_loss
        "zero" reads a missing loss as no loss, as after a left join of claims to policies.
    scheduler
        The address of a Dask scheduler to run on, or "local" for a worker process per thread on this machine.
    """

    threads: int | None = None
    progress: bool = True
    strict: bool = False
    max_rejected: float = 0.01
    missing_loss: MissingLoss = "reject"
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            check_integer("threads", self.threads, 1)
        check_number("max_rejected", self.max_rejected, "a share from 0 to 1 (0.05 is 5%)", lambda x: 0 <= x <= 1)
        check_choice("missing_loss", self.missing_loss, MissingLoss)
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError(
                f"scheduler must be an address such as 'tcp://host:8786', or {LOCAL!r}, not {self.scheduler!r:.60}."
            )


def checked_options(options: Options | None) -> Options:
    if options is not None and not isinstance(options, Options):
        raise InputError(f"options must be fastcred.Options(...), not a {type(options).__name__}.")
    return options or Options()


def local_options(options: Options | None, what: str) -> Options:
    """The options without their scheduler, for work that cannot run on a cluster."""
    options = checked_options(options)
    if options.scheduler is not None:
        warn(f"{what} runs on this machine, not on the cluster.")
    return replace(options, scheduler=None)
