"""fastcred tariff: what can be done with a tariff once it is fitted."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from fastcred.core.descriptions import number_or_text
from fastcred.core.options import PremiumUnit, Unseen

from .common import Files, RunFlags, column_flag, show, with_groups
from .file_flags import FileFlags, QueryFlag, StorageFlag, storage_settings

if TYPE_CHECKING:
    from fastcred.storage.paths import StorageOptions
    from fastcred.tariff.result import Tariff

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Validate, combine and deploy fitted tariffs.")
TariffPath = Annotated[str, Argument(metavar="TARIFF", help="A folder that --out or a job wrote, or a rating table.")]
Weight = Annotated[str | None, column_flag("The weight in these rows, if it is not the tariff's own.")]


def _loaded(path: str, storage: "StorageOptions") -> "Tariff":
    from fastcred.ingest.source import Source
    from fastcred.tariff.loading import load_tariff

    return load_tariff(Source(path, storage_options=storage))


def tariff_or_column(text: str, storage: "StorageOptions") -> "Tariff | str":
    from fastcred.ingest.source import Source
    from fastcred.tariff.loading import names_a_tariff

    return _loaded(text, storage) if names_a_tariff(Source(text, storage_options=storage)) else text


@app.command(no_args_is_help=True)
@with_groups
def validate(
    *,
    tariff: TariffPath,
    files: Files = None,
    query: QueryFlag = None,
    against: Annotated[
        str | None, Option(metavar="TARIFF|COLUMN", help="Another tariff, or a column of today's premiums.")
    ] = None,
    against_per: Annotated[PremiumUnit | None, Option(help="What that column is per; inferred by default.")] = None,
    columns: Annotated[list[str] | None, column_flag("Show actual against expected for it too. Repeat it.")] = None,
    bands: Annotated[int, Option(help="The number of bands of equal weight in the lift.")] = 10,
    loss: Annotated[str | None, column_flag("The loss in these rows, if it is not the tariff's own.")] = None,
    ratio: Annotated[str | None, column_flag("The loss per unit of weight, in place of --loss.")] = None,
    weight: Weight = None,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Compare a tariff's rates with what happened, on rows that it was not fitted to."""
    options = run_flags.start([tariff, *(files or ())], file_flags)
    result = _loaded(tariff, file_flags.storage).validate(
        file_flags.source(files, query),
        against=against and tariff_or_column(against, file_flags.storage),
        against_per=against_per,
        columns=columns,
        bands=bands,
        loss=loss,
        ratio=ratio,
        weight=weight,
        options=options,
    )
    run_flags.finish(result)


@app.command(no_args_is_help=True)
@with_groups
def multiply(
    *,
    tariff: TariffPath,
    other: Annotated[str, Argument(metavar="OTHER", help="The second tariff.")],
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Make one tariff of two, such as frequency times severity."""
    run_flags.start([tariff, other], file_flags)
    run_flags.finish(_loaded(tariff, file_flags.storage) * _loaded(other, file_flags.storage))


@app.command(no_args_is_help=True)
@with_groups
def rebalance(
    *,
    tariff: TariffPath,
    files: Files = None,
    query: QueryFlag = None,
    total: Annotated[
        str | None, Option(metavar="AMOUNT|COLUMN", help="The target, or a column to add up; the losses by default.")
    ] = None,
    weight: Weight = None,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Scale a tariff's base rate, so that the premiums of some rows add up to a total."""
    options, own = run_flags.start([tariff, *(files or ())], file_flags), _loaded(tariff, file_flags.storage)
    goal = None if total is None else number_or_text(total)
    run_flags.finish(own.rebalance(file_flags.source(files, query), total=goal, weight=weight, options=options))


@app.command(no_args_is_help=True)
def table(
    tariff: TariffPath,
    file: Annotated[Path, Argument(metavar="FILE", help="Its name ends in .xlsx or .csv.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file if it exists.")] = False,
    storage_options: StorageFlag = None,
) -> None:
    """Write a tariff's rating table. The file can be edited, and then named wherever a tariff can."""
    from fastcred.results.display import printable

    _loaded(tariff, storage_settings(storage_options)).write_table(file, overwrite=overwrite)
    print(f"Wrote {printable(str(file))}", file=sys.stderr)


@app.command(no_args_is_help=True)
def sql(
    tariff: TariffPath,
    dialect: Annotated[
        str | None,
        Option(metavar="NAME", help="The database, such as postgres, spark, snowflake or tsql; else standard SQL."),
    ] = None,
    exact_names: Annotated[
        bool, Option("--exact-names", help="Keep the case of names, for columns that were created in quotes.")
    ] = False,
    table: Annotated[
        str | None, Option(metavar="NAME", help="A table's name or alias, to put before each column.")
    ] = None,
    unseen: Annotated[Unseen | None, Option(help="base rates an unseen level; otherwise it gets NULL.")] = None,
    storage_options: StorageFlag = None,
) -> None:
    """Print a SQL expression for the rate of a row."""
    loaded = _loaded(tariff, storage_settings(storage_options))
    show([loaded.to_sql(dialect=dialect, table=table, unseen=unseen, exact_names=exact_names), "\n"], "utf-8")
