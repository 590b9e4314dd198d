"""The command line. Commands import what they need when they run, which keeps --help quick."""

import gc
import io
import sys
import warnings
from typing import Annotated

import typer

from fastcred.core.errors import FastcredError, FastcredWarning, InputError
from fastcred.core.version import __version__

from . import tariff
from .demo import demo
from .experience import experience
from .glm import glm
from .interrupt import exit_on_interrupt
from .jobs import diff, explain, history, init, report, rollback, run
from .price import premiums, price
from .reserve import reserve, reserves
from .warm import warm

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(demo)
app.command(no_args_is_help=True)(experience)
app.command(no_args_is_help=True)(price)
app.command(no_args_is_help=True)(glm)
app.command(no_args_is_help=True)(reserve)
for command in (init, run, history, diff, rollback, explain, report):
    app.command(no_args_is_help=True)(command)
app.command()(warm)

backtest = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Rank models and methods on held-out periods.")
backtest.command(no_args_is_help=True)(premiums)
backtest.command(no_args_is_help=True)(reserves)
app.add_typer(tariff.app, name="tariff")
app.add_typer(backtest, name="backtest")


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fastcred {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Credibility premiums and claims reserves for whole portfolios."""


def main() -> None:
    """Exits with 0 when done, 1 when the run failed, 2 for a wrong call or input, and 130 after Ctrl-C."""
    gc.set_threshold(200_000)  # collecting while Numba and Polars load, and at exit, costs 0.4 s
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows has a code page that lacks most characters
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), exit_on_interrupt():
        warnings.simplefilter("always", FastcredWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            app(prog_name="fastcred", windows_expand_args=False)  # fastcred expands globs itself, by its own rules
        except FastcredError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        finally:
            gc.freeze()
