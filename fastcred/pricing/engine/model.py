"""The base class of the pricing models, and what passes between their three steps."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_choice
from fastcred.core.errors import InputError
from fastcred.core.options import Within
from fastcred.core.portfolios import pack
from fastcred.ingest.cleaning.strays import Strays
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns, RiskAttribute
from fastcred.pricing.engine.book.prior import Prior
from fastcred.pricing.engine.book.statistics import HISTORIES, MOMENTS, Statistic
from fastcred_kernels.arrays import Flags, Floats, Ints
from fastcred_kernels.pricing import status as codes

from .fit import Fit
from .given_structure import Parameter
from .risks import Histories, Risks
from .tree import PremiumTree

R = TypeVar("R", bound=Risks)
Tables = Mapping[str, "pa.Table | Callable[[], pa.Table]"]
Shapes = Mapping[str, tuple[int, ...]]  # of the parameters that the user has given, by name


@dataclass(frozen=True, eq=False)
class Structure(Mapping[str, Floats]):
    """Structure parameters by name, each with a row per portfolio, and each portfolio's status.

    Entries called risks, weight and iterations fill those columns of the structure table. `working` is whatever else
    a model hands from `estimate` to `apply`. The engine sets `given` to the names of what the user gave.
    `doubts` has further statuses by code, each with the portfolios that have it beside their `status`.
    """

    parameters: Mapping[str, Floats]
    status: Ints
    estimator: str = "given"
    working: Any = None
    given: Collection[str] = ()
    doubts: Mapping[int, Flags] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Floats:
        return self.parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    @staticmethod
    def known(risks: Risks, **given: Any) -> "Structure":
        """These parameters as given ones, for a model that runs another. NaN asks for an estimate."""
        size = risks.portfolio_count
        return Structure({name: np.full(size, one, float) for name, one in given.items()}, np.zeros(size, np.int64))

    def or_nan(self, name: str, *shape: int) -> Floats:
        """A parameter if it is present, and otherwise NaN in its shape."""
        return self[name] if name in self else np.full((len(self.status), *shape), np.nan)

    def packed(self, names: Sequence[str]) -> Floats:
        """The parameters as the array that a kernel takes, with NaN for those that are absent."""
        return pack(self, names, len(self.status))

    @property
    def failed(self) -> Flags:
        return self.status >= codes.FAILED


class PremiumTable(NamedTuple):
    """Premiums beside the main ones, such as those of a higher level. `edges` says where each portfolio's begin."""

    labels: pl.DataFrame
    edges: Ints
    columns: Mapping[str, Floats]


class Uncertainty(NamedTuple):
    """What the variance principle needs of a model. Each pair is by risk, and then by portfolio for a new risk.

    `variance` is that of a ratio of weight 1 around its risk's mean, and `fluctuation` that of the mean around the
    premium. `weight` is the total of each risk's `observations`, which are counted too.
    """

    variance: tuple[Floats, Floats]
    fluctuation: tuple[Floats, Floats]
    weight: Floats
    observations: np.ndarray


class Premiums(NamedTuple):
    """What `apply` returns. Only `by_risk` is required: premium, and whichever of z, complement and mse apply."""

    by_risk: Mapping[str, Floats]  # a model that does not use Moments adds weight and mean
    by_portfolio: Mapping[str, Any] = {}  # adds to the parameters, or replaces them, in the structure table
    other_premiums: Mapping[str, PremiumTable] = {}
    tables: Tables = {}
    common_tables: Tables = {}  # the same whatever the portfolios
    zero_variances: Mapping[str, Floats] = {}  # variances, by the status to show where that one is the first at zero
    tree: Callable[[], PremiumTree] | None = None  # for any loading, from a model with `level_variances`
    uncertainty: Callable[[], Uncertainty] | None = None  # for the variance principle, from any other


@dataclass(frozen=True, kw_only=True)
class Model(Generic[R]):
    """A pricing model. Its fields are its options, and the engine does all that is not the model's own mathematics.

    A subclass sets `name` and `parameters`, and writes `estimate` and `apply`. The rest have defaults.
    """

    name: ClassVar[str]
    result: ClassVar[type[Fit]] = Fit
    key: ClassVar[str] = "risk"  # the argument that names a risk's columns
    shard_depth: ClassVar[int | None] = None  # only the first so many of those columns may divide a portfolio
    portfolio_tables: ClassVar[Sequence[str]] = ()  # the model's own tables that have their rows by portfolio
    portfolio_columns: ClassVar[Sequence[str]] = ()  # the columns of those tables

    @property
    def statistic(self) -> Statistic:
        """Summarise: what is kept of each risk's rows. With HISTORIES the model gets `Histories`, else `Moments`."""
        return MOMENTS

    def estimate(self, risks: R, given: Structure) -> Structure:
        """Estimate: the parameters that are not `given`. The engine blanks those of the portfolios that fail."""
        raise NotImplementedError

    def apply(self, risks: R, structure: Structure) -> Premiums:
        """Apply: each risk's premium."""
        raise NotImplementedError

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The structure parameters that a user may give, with the values that each can take."""
        raise NotImplementedError

    @property
    def structure_columns(self) -> Sequence[str]:
        """The model's columns of the structure table, in order."""
        return tuple(self.parameters)

    @property
    def risk_columns(self) -> Sequence[str]:
        """Further names of columns in the model's tables by risk. They give way to a key of the same name."""
        return ()

    @property
    def legend(self) -> Mapping[str, str]:
        """Text columns of the structure table that say what the parameters mean. A given structure must agree."""
        return {}

    @property
    def level_variances(self) -> Sequence[str]:
        """The names of the variances between nodes, from the top, if the model is a tree of Bühlmann-Straub steps."""
        return ()

    @property
    def why_no_loading(self) -> str | None:
        """Why the model takes no loading, with the remedy; or None if its premiums come with a tree or uncertainty."""
        return "It has no variance of next period's ratio. Use buhlmann-straub, or leave loading out."

    @property
    def needs_levels(self) -> bool:
        """Whether the model reads the tree of the keys in `risks.levels`."""
        return self.key != "risk"

    @property
    def attribute(self) -> RiskAttribute | None:
        """A column to read that describes the risk and not its experience."""
        return None

    @property
    def prices_next_period(self) -> bool:
        """Whether the premiums are for the period after each portfolio's last, and depend on which that is."""
        return False

    @property
    def uses_period_order(self) -> bool:
        return self.statistic is HISTORIES

    @property
    def extrapolates(self) -> bool:
        """Whether a premium can lie far beyond all experience, and so needs a check."""
        return False

    def check(self, given: Shapes, prior: Prior | None) -> None:
        """Refuse options that contradict the given structure or the prior, before any row is read."""

    def reaches_beyond(self, risks: R, structure: Structure, strays: Strays) -> Flags:
        """For a model that uses the order of periods: the portfolios that have rows in a stray one."""
        assert isinstance(risks, Histories)
        return np.asarray((risks.first < strays.first) | (risks.last > strays.last))

    def doubts(self, risks: R, structure: Structure) -> Mapping[int, Flags]:
        """Warn of estimates that should not be trusted, and return their statuses, each with its portfolios."""
        return {}

    def conditions(self, columns: BookColumns) -> list[Condition]:
        """What an observation must meet to be used."""
        return []

    def settings(self, structure: Structure) -> dict[str, Any]:
        """The options as a result records them."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name != self.key}


def check_within(within: Within, given: Shapes) -> None:
    """For the models with the option `within`."""
    if isinstance(within, int | float):
        raise InputError(
            f"within says how that variance is found. Give a known one as structure={{'within': {within}}}."
        )
    check_choice("within", within, Within)
    if within == "poisson" and "within" in given:
        raise InputError("within is both 'poisson' and given in structure. Leave one out.")
