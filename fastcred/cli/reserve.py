"""fastcred reserve, and fastcred backtest reserves."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from fastcred.core.descriptions import build_object, number_or_text
from fastcred.core.errors import InputError
from fastcred.core.options import Ages, Average, Basis, Grain, GrowthCurve, PartOrigin, Timing
from fastcred.reserving.methods.registry import METHODS

from .common import Files, RunFlags, assignments, column_flag, numbers, with_groups
from .file_flags import FileFlags, QueryFlag

if TYPE_CHECKING:
    from fastcred.reserving.methods.method import Method


NAMES = f"{', '.join(METHODS)}. Repeat it for several. Options of one alone follow its name: mack:tail=1.05."


@dataclass(kw_only=True)
class TriangleFlags:
    origin: Annotated[str, column_flag("The accident or underwriting period, or its date.")]
    development: Annotated[str | None, column_flag("The age: from 0, from 1, or in months.")] = None
    valuation: Annotated[str | None, column_flag("The calendar period or date, in place of --development.")] = None
    value: Annotated[str, column_flag("The amount. A wide triangle needs none.")] = "value"
    incurred: Annotated[str | None, column_flag("Paid plus case reserves, if --value is paid.")] = None
    case: Annotated[str | None, column_flag("The case reserves at each valuation, in place of --incurred.")] = None
    count: Annotated[str | None, column_flag("Claim counts, for frequency-severity.")] = None
    cumulative: Annotated[
        bool | None, Option("--cumulative/--incremental", help="Running totals or not. [required]")
    ] = None
    volume: Annotated[str | None, Option(metavar="COLUMN|FILE", help="Premium, exposure or claim count by origin.")] = (
        None
    )
    volume_sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook in --volume.")] = None
    by: Annotated[list[str] | None, column_flag("What tells triangles apart. Repeat it for several columns.")] = None
    grain: Annotated[Grain | None, Option(help="The periods of the origins.")] = None
    development_grain: Annotated[Grain | None, Option(help="The periods of the ages.")] = None
    year_end: Annotated[int | None, Option(metavar="MONTH", help="The last month of a fiscal year, 1 to 12.")] = None
    as_of: Annotated[str | None, Option(metavar="DATE", help="The valuation date. Later rows are left out.")] = None
    ages: Annotated[Ages | None, Option(help="How --development counts.")] = None

    def arguments(self, file_flags: FileFlags) -> dict[str, Any]:
        from fastcred.ingest.sources.files import names_a_file

        if self.cumulative is None:
            raise InputError("Say whether the amounts are --cumulative (running totals) or --incremental.")
        own = asdict(self)
        sheet = own.pop("volume_sheet")
        if self.volume is not None and names_a_file(self.volume):
            return own | {"volume": file_flags.small_table(self.volume, sheet)}
        if sheet is not None:
            raise InputError("--volume-sheet is a sheet of a workbook. Name that with --volume.")
        return own


@dataclass(kw_only=True)
class MethodFlags:
    """Each flag goes to all the chosen methods that have an option of its name."""

    on: Annotated[Basis | None, Option(help="What the methods project; paid by default.")] = None
    average: Annotated[Average | None, Option(help="Of the link ratios.")] = None
    diagonals: Annotated[int | None, Option(metavar="N", help="Use the latest N link ratios at each age.")] = None
    drop_high: Annotated[int | None, Option(metavar="N", help="Leave out the N highest at each age.")] = None
    drop_low: Annotated[int | None, Option(metavar="N", help="Leave out the N lowest at each age.")] = None
    drop: Annotated[list[str] | None, Option(metavar="[KEY,]ORIGIN,AGE", help="Leave out this link ratio.")] = None
    factors: Annotated[str | None, Option(metavar="LIST|FILE", help="Your own age-to-age factors: 1.8,1.2,1.05.")] = (
        None
    )
    factor_grain: Annotated[Grain | None, Option(help="The periods of --factors, to interpolate them.")] = None
    tail: Annotated[str | None, Option(metavar="FACTOR|CURVE", help="1.05, exponential or inverse-power.")] = None
    last_sigma: Annotated[
        str | None, Option(metavar="RULE", help="mack, munich: mack or log-linear; munich: or a number.")
    ] = None
    one_year: Annotated[bool | None, Option("--one-year", help="mack: add the one-year error.")] = None
    curve: Annotated[GrowthCurve | None, Option(help="clark: loglogistic by default.")] = None
    max_age: Annotated[float | None, Option(metavar="MONTHS", help="clark: where development stops.")] = None
    cape_cod: Annotated[bool | None, Option("--cape-cod", help="clark: one loss ratio on --volume.")] = None
    trend: Annotated[float | None, Option(metavar="RATE", help="cape-cod: the yearly growth of the loss ratio.")] = None
    decay: Annotated[float | None, Option(help="cape-cod: the weight of an origin one year away.")] = None
    weights: Annotated[
        str | None, Option(metavar="FILE|LIST", help="Select among the methods: a table, or mack=0.6,cape-cod=0.4.")
    ] = None
    overrides: Annotated[
        str | None, Option(metavar="FILE", help="Override the selection: ultimates or reserves, with reasons.")
    ] = None
    draws: Annotated[int | None, Option(metavar="N", help="bootstrap: 1000 by default.")] = None
    seed: Annotated[int | None, Option(metavar="N", help="bootstrap: 0 by default.")] = None
    quantiles: Annotated[str | None, Option(metavar="LIST", help="mack, bootstrap, auto: such as 0.75,0.995.")] = None
    loss_ratio: Annotated[
        str | None, Option(metavar="RATIO|FILE", help="bornhuetter-ferguson, benktander: 1 by default.")
    ] = None
    iterations: Annotated[int | None, Option(metavar="N", help="benktander: 2 by default.")] = None
    future_index: Annotated[
        str | None, Option(metavar="RULE|RATE", help="separation: log-linear, mean-growth, flat or 0.03.")
    ] = None
    alpha: Annotated[float | None, Option(help="de-vylder, two-way: the power of the pattern in a weight.")] = None
    pattern: Annotated[
        str | None, Option(metavar="LIST|FILE", help="de-vylder, two-way: increments per unit of volume.")
    ] = None
    pattern_grain: Annotated[Grain | None, Option(help="The periods of --pattern, to interpolate it.")] = None
    pattern_weight: Annotated[float | None, Option(metavar="SHARE", help="The share of --pattern in a blend.")] = None
    index: Annotated[str | None, Option(metavar="PRICES", help="de-vylder, two-way: 2023=100,2024=104.")] = None
    inflation: Annotated[
        float | None, Option(metavar="RATE", help="de-vylder, two-way: per period, after --index.")
    ] = None
    within: Annotated[float | None, Option(help="de-vylder, two-way: a given variance.")] = None
    between: Annotated[float | None, Option(help="de-vylder: a given variance.")] = None
    between_origin: Annotated[float | None, Option(help="two-way: a given variance.")] = None
    between_calendar: Annotated[float | None, Option(help="two-way: a given variance.")] = None
    pool: Annotated[list[str] | None, column_flag("auto, credibility-chain-ladder: the --by columns of a pool.")] = None

    def methods(self, names: list[str], file_flags: FileFlags) -> list["Method"]:
        texts = [text.strip() for item in names for text in ([item] if ":" in item else item.split(","))]
        kinds = [METHODS.find(text.partition(":")[0]) for text in texts]
        given = {name: _parsed(name, value, file_flags) for name, value in asdict(self).items() if value is not None}
        choice = {name: given.pop(name) for name in ("weights", "overrides") if name in given}
        options = [{one.name: given[one.name] for one in fields(kind) if one.name in given} for kind in kinds]
        for name in given.keys() - {name for own in options for name in own}:
            raise InputError(
                f"No chosen method takes --{name.replace('_', '-')}. Leave it out, or add such a --method."
            )
        methods = [
            build_object({"name": text, **own}, "--method", METHODS) for text, own in zip(texts, options, strict=True)
        ]
        if choice:
            from fastcred.reserving.methods.method import methods_by_label

            methods.append(METHODS["selection"](methods=methods_by_label(methods), **choice))
        return methods


@dataclass(kw_only=True)
class ReviewFlags:
    part_origin: Annotated[PartOrigin | None, Option(help="earned cuts a running origin to its elapsed share.")] = None
    discount: Annotated[str | None, Option(metavar="RATE|FILE", help="A yearly rate, or a table of term and rate.")] = (
        None
    )
    timing: Annotated[Timing, Option(help="When in a period its payments fall, for --discount.")] = "middle"
    risk_adjustment: Annotated[float | None, Option(metavar="LEVEL", help="A confidence level, such as 0.75.")] = None
    diagnostics: Annotated[bool, Option("--diagnostics", help="Add the tables diagnostics and residuals to --out.")] = (
        False
    )
    correlation: Annotated[float | None, Option(help="Add the table aggregate: totals at this correlation.")] = None
    against: Annotated[str | None, Option(metavar="DIR", help="Add the table movement, against this earlier run.")] = (
        None
    )

    def arguments(self, file_flags: FileFlags) -> dict[str, Any]:
        return {name: _parsed(name, value, file_flags) for name, value in asdict(self).items() if value is not None}


def _parsed(name: str, value: Any, file_flags: FileFlags) -> Any:
    if name == "drop":
        return [cell.split(",") for cell in value]
    if name in ("loss_ratio", "discount", "last_sigma") and not isinstance(number := number_or_text(value), str):
        return float(number)
    if name == "weights" and "=" in value and not Path(value).suffix[1:2].isalpha():
        return assignments(value, "--weights", "mack=0.6,cape-cod=0.4")
    if name in ("loss_ratio", "discount", "weights", "overrides", "against"):
        return file_flags.small_table(value)
    if name == "index":
        return assignments(value, "--index", "2023=100,2024=104")
    if name in ("factors", "pattern") and Path(value).suffix[1:2].isalpha():
        return file_flags.small_table(value)
    if name in ("quantiles", "factors", "pattern"):
        return numbers(value, f"--{name}")
    if name in ("tail", "future_index") and not value[:1].isalpha():
        return number_or_text(value)
    return value


@with_groups
def reserve(
    *,
    files: Files = None,
    query: QueryFlag = None,
    triangles: TriangleFlags,
    method: Annotated[list[str] | None, Option(metavar="NAME", help=f"{NAMES} [default: chain-ladder]")] = None,
    choices: MethodFlags,
    review: ReviewFlags,
    pack: Annotated[Path | None, Option(metavar="FILE", help="Write a workbook for the review.")] = None,
    pack_triangles: Annotated[int, Option(min=1, metavar="N", help="How many triangles get a sheet in it.")] = 20,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Project every triangle to its ultimate."""
    options, arguments = run_flags.start(files, file_flags), triangles.arguments(file_flags)
    from fastcred.reserving.reserve import reserve
    from fastcred.reserving.review.pack import check_pack_target

    if pack is not None:
        check_pack_target(pack)
    methods = choices.methods(method or ["chain-ladder"], file_flags)
    run = reserve(
        file_flags.source(files, query), **arguments | review.arguments(file_flags), method=methods, options=options
    )
    run_flags.finish(run)
    if pack is not None:
        run.pack(pack, pack_triangles)


@with_groups
def reserves(
    *,
    files: Files = None,
    query: QueryFlag = None,
    triangles: TriangleFlags,
    method: Annotated[list[str] | None, Option(metavar="NAME", help=f"{NAMES} Six of them by default.")] = None,
    holdout: Annotated[int, Option(metavar="N", help="The number of diagonals to drop.")] = 1,
    choices: MethodFlags,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Rank reserving methods by their forecast of the last diagonals."""
    options, arguments = run_flags.start(files, file_flags), triangles.arguments(file_flags)
    from fastcred.reserving.backtest import DEFAULT, backtest_reserves

    methods = choices.methods(method or list(DEFAULT), file_flags) if method or choices != MethodFlags() else None
    test = backtest_reserves(
        file_flags.source(files, query), **arguments, method=methods, holdout=holdout, options=options
    )
    run_flags.finish(test)
