"""fastcred experience."""

from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

from typer import Argument, Option

from fastcred.core.errors import InputError
from fastcred.core.options import Grain

from .common import RunFlags, column_flag, with_groups
from .file_flags import FileFlags, QueryFlag

TABLES = "The policies and then the claims: each a file, folder or glob. Leave out one that is a query."
DEVELOP = "A reserve run's folder, or a table of to_ultimate by development in months."
INCLUSIVE = "Whether --end is a day of cover. It is inferred where the terms leave no doubt."


@dataclass(kw_only=True)
class ExperienceFlags:
    risk: Annotated[list[str], column_flag("What identifies a risk in both tables. Repeat it for several columns.")]
    start: Annotated[str, column_flag("The first day of a term.")]
    end: Annotated[str, column_flag("Its end, or blank if it has none.")]
    end_inclusive: Annotated[bool | None, Option("--end-inclusive/--no-end-inclusive", help=INCLUSIVE)] = None
    cancelled: Annotated[str | None, column_flag("The first day without cover, of a term that ended early.")] = None
    premium: Annotated[str | None, column_flag("The written premium.")] = None
    units: Annotated[str | None, column_flag("What a year of cover counts for; 1 if left out.")] = None
    keep: Annotated[
        list[str] | None, column_flag("A column of the policies to carry along. Repeat it for several.")
    ] = None
    claim_date: Annotated[str, column_flag("The day of the loss.")]
    amount: Annotated[str, column_flag("The amount of a claim or transaction.")]
    claim_id: Annotated[list[str] | None, column_flag("What identifies a claim. Its rows are added up first.")] = None
    claim_risk: Annotated[list[str] | None, column_flag("The claims' name for --risk, if it differs.")] = None
    valuation: Annotated[str | None, column_flag("The day of a transaction. Those after --as-of are left out.")] = None
    grain: Annotated[Grain, Option(help="The periods that terms are split over.")] = "year"
    year_end: Annotated[int, Option(metavar="MONTH", help="The last month of a fiscal year, 1 to 12.")] = 12
    as_of: Annotated[str | None, Option(metavar="DATE", help="The last day that counts.")] = None
    cap: Annotated[float | None, Option(metavar="AMOUNT", help="The most of one claim that counts as loss.")] = None
    develop: Annotated[str | None, Option(metavar="DIR|FILE", help=DEVELOP)] = None
    trend: Annotated[float | None, Option(metavar="RATE", help="The yearly growth of losses, such as 0.03.")] = None
    trend_to: Annotated[str | None, Option(metavar="DATE", help="The date to trend to; --as-of by default.")] = None


@with_groups
def experience(
    *,
    files: Annotated[list[str] | None, Argument(metavar="POLICIES CLAIMS", help=TABLES)] = None,
    policies_query: QueryFlag = None,
    claims_query: QueryFlag = None,
    arguments: ExperienceFlags,
    claims_sheet: Annotated[str | None, Option(metavar="NAME", help="The claims' sheet, if it is not --sheet.")] = None,
    claims_version: Annotated[
        int | None, Option(metavar="N", help="The claims' Delta version; --version is the policies'.")
    ] = None,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Turn policy terms and claims into exposure, earned premium and losses by risk and period."""
    options, queries, names = run_flags.start(files, file_flags), (policies_query, claims_query), list(files or ())
    if len(names) != queries.count(None):
        raise InputError("Name the policies and then the claims, one path or query each. Put a glob in quotes.")
    from fastcred.earning.experience import experience

    flags = file_flags, replace(file_flags, sheet=claims_sheet or file_flags.sheet, version=claims_version)
    policies, claims = (
        own.source(None if sql else [names.pop(0)], sql) for own, sql in zip(flags, queries, strict=True)
    )
    given: dict[str, Any] = asdict(arguments) | {
        "develop": arguments.develop and file_flags.small_table(arguments.develop)
    }
    run_flags.finish(experience(policies, claims, **given, options=options))
