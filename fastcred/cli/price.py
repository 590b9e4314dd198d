"""fastcred price, and fastcred backtest premiums."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fastcred.core.descriptions import from_json, number_or_text, parse_description
from fastcred.core.errors import InputError
from fastcred.core.options import Grain, Intercept
from fastcred.pricing.models.registry import MODELS

from .common import Files, RunFlags, assignments, column_flag, with_groups
from .file_flags import FileFlags, QueryFlag
from .tariff import tariff_or_column

ESTIMATORS = (
    "unbiased or iterative; hierarchical: buhlmann-gisler, ohlsson or iterative; crossed: exposure or equal. "
    "The first by default."
)
RANKED = "A model of fastcred price, as hachemeister:degree=2 or with :{JSON}. Repeat it for several. Four by default."
NAMES = f"{', '.join(MODELS)}. An option without a flag follows the name, as NAME:option=value."
DISTRIBUTIONS = (
    "bayes: poisson-gamma, binomial-beta, exponential-gamma, gamma-gamma, normal-normal, geometric-beta, "
    "negative-binomial-beta, risk-classes or prior-density; with parameters as :shape=2,rate=10 or :{JSON}."
)


@dataclass(kw_only=True)
class BookFlags:
    """The flags that all models take."""

    risk: Annotated[list[str] | None, column_flag("What identifies a risk. Repeat it for several columns.")] = None
    loss: Annotated[str | None, column_flag("The total loss, or the claim count.")] = None
    ratio: Annotated[str | None, column_flag("The loss per unit of weight, in place of --loss.")] = None
    weight: Annotated[str | None, column_flag("Exposure, premium or claim count; 1 if left out.")] = None
    period: Annotated[str | None, column_flag("Rows of one risk and period make one observation.")] = None
    grain: Annotated[Grain | None, Option(help="The periods that dates are grouped into.")] = None
    by: Annotated[list[str] | None, column_flag("Independent portfolios. Repeat it for several columns.")] = None
    prior: Annotated[
        str | None, Option(metavar="COLUMN|DIR", help="Rate against this column of rates, or the tariff in a folder.")
    ] = None
    variance_power: Annotated[float | None, Option(help="With --prior: 1 for counts, 2 for severities.")] = None


@dataclass(kw_only=True)
class ModelFlags(BookFlags):
    """Each flag is the model's argument of the same name, but for --distribution, which is the `model` of `bayes`."""

    estimator: Annotated[str | None, Option(metavar="NAME", help=ESTIMATORS)] = None
    within: Annotated[
        str | None, Option(metavar="RULE", help="estimate, or poisson for the mean; linear-credibility: a number.")
    ] = None
    robust: Annotated[bool | None, Option("--robust", help="buhlmann-straub: trim large losses, and spread them.")] = (
        None
    )
    decay: Annotated[
        str | None, Option(metavar="SHARE|fit", help="buhlmann-straub: what each period weighs of the next.")
    ] = None
    holdout: Annotated[int | None, Option(metavar="N", help="auto: the periods to back-test on, 3 by default.")] = None
    structure: Annotated[
        str | None,
        Option(metavar="GIVEN", help="Known parameters: within=2,between=0.1, JSON, a file, or a result folder."),
    ] = None
    loading: Annotated[
        str | None, Option(metavar="KIND:SIZE", help="variance:0.25, variance:0.25,next_weight=COLUMN or esscher:0.02.")
    ] = None
    levels: Annotated[list[str] | None, column_flag("hierarchical: repeat it from the top down to the risk.")] = None
    degree: Annotated[int | None, Option(metavar="N", help="hachemeister: of the trend.")] = None
    regressors: Annotated[list[str] | None, column_flag("hachemeister: a regressor. Repeat it for several.")] = None
    intercept: Annotated[Intercept | None, Option(help="hachemeister: barycenter by default.")] = None
    at: Annotated[
        str | None, Option(metavar="PERIOD", help="hachemeister, evolutionary: the period to price, or a=1,b=2.")
    ] = None
    max_lag: Annotated[int | None, Option(metavar="N", help="evolutionary-counts: 1 by default.")] = None
    factors: Annotated[list[str] | None, column_flag("crossed: a factor. Repeat it for several.")] = None
    interactions: Annotated[
        list[str] | None, Option(metavar="A:B", help="crossed: all (the default), none, or each one wanted.")
    ] = None
    manual: Annotated[str | None, Option(metavar="RATE|COLUMN", help="limited-fluctuation: the manual rate.")] = None
    p: Annotated[float | None, Option("--p", help="limited-fluctuation: the probability, 0.9 by default.")] = None
    r: Annotated[float | None, Option("--r", help="limited-fluctuation: the tolerance, 0.05 by default.")] = None
    distribution: Annotated[str | None, Option(metavar="NAME[:PRIOR]", help=DISTRIBUTIONS)] = None
    interval: Annotated[float | None, Option(help="bayes: the probability of the interval, 0.95 by default.")] = None
    means: Annotated[str | None, Option(metavar="JSON", help="linear-credibility: a number or a list.")] = None
    covariance: Annotated[str | None, Option(metavar="JSON", help="linear-credibility: a matrix.")] = None
    periods: Annotated[str | None, Option(metavar="JSON", help="linear-credibility: those of the matrix.")] = None
    components: Annotated[
        str | None, Option(metavar="JSON", help="linear-credibility: a list of [periods, mean, variance].")
    ] = None


@with_groups
def price(
    *,
    files: Files = None,
    query: QueryFlag = None,
    model: Annotated[str, Option(metavar="NAME", help=NAMES)] = "buhlmann-straub",
    arguments: ModelFlags,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Give every risk a credibility premium."""
    options = run_flags.start(files, file_flags)
    from fastcred.jobs.calls import arguments_of, build_objects
    from fastcred.pricing.functions import model_function

    given = _model(model)
    function = model_function(model := given.pop("name"))
    own = arguments_of(function)
    given |= {name: _parsed(name, value, file_flags) for name, value in asdict(arguments).items() if value is not None}
    needed = [f"--{name}" for name, required in own.items() if required and name not in given]
    extra = [f"--{name.replace('_', '-')}" for name in given if name not in own]
    if needed or extra:
        faults = [f"needs {' and '.join(needed)}"] * bool(needed) + [f"takes no {' or '.join(extra)}"] * bool(extra)
        raise InputError(f"The model {model} {', and '.join(faults)}. See fastcred price --help.")
    if isinstance(structure := given.get("structure"), str):
        given["structure"] = file_flags.small_table(structure)
    run_flags.finish(function(file_flags.source(files, query), **build_objects(given, "--"), options=options))


@with_groups
def premiums(
    *,
    files: Files = None,
    query: QueryFlag = None,
    experience: BookFlags,
    model: Annotated[list[str] | None, Option(metavar="NAME[:ARGUMENTS]", help=RANKED)] = None,
    holdout: Annotated[int, Option(metavar="N", help="The number of periods to hold out.")] = 1,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Rank pricing models and a flat rate by their forecast of the last periods."""
    options = run_flags.start(files, file_flags)
    from fastcred.jobs.backtest import backtest_premiums

    own = {name: value and _parsed(name, value, file_flags) for name, value in asdict(experience).items()}
    models = list(map(_model, model)) if model else None
    test = backtest_premiums(file_flags.source(files, query), **own, model=models, holdout=holdout, options=options)
    run_flags.finish(test)


def _model(text: str) -> dict[str, Any]:
    name, plain, named = parse_description(text, "--model")
    if plain:
        raise InputError(f"--model {text!r} has a value without a name. Write it like hachemeister:degree=2.")
    truths = {key: str(one).lower() == "true" for key, one in named.items() if str(one).lower() in ("true", "false")}
    return {"name": name, **named, **truths}


def _parsed(name: str, value: Any, file_flags: FileFlags) -> Any:
    if name in ("means", "covariance", "periods", "components") or (name == "structure" and value.startswith("{")):
        return from_json(value, f"--{name}")
    if name in ("manual", "within", "decay"):
        return number_or_text(value)
    if name == "structure" and "=" in value and "://" not in value and not Path(value).exists():
        return assignments(value, "--structure", "within=2,between=0.1")
    if name == "prior":
        return tariff_or_column(value, file_flags.storage)
    if name == "at":
        pairs = [pair.partition("=") for pair in value.split(",")]
        return {key.strip(): number_or_text(own) for key, _, own in pairs} if "=" in value else number_or_text(value)
    if name == "interactions" and len(value) == 1:
        return {"all": True, "true": True, "none": False, "false": False}.get(value[0].lower(), value)
    return value
