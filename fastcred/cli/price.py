"""fastcred price."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from ..errors import InputError
from ..options import Estimator, Grain, Options, Within
from . import common
from .common import column_flag


def price(
    files: common.Files,
    risk: Annotated[list[str], column_flag("What identifies a risk. Repeat it for several columns.")],
    loss: Annotated[str | None, column_flag("The total loss, or the claim count.")] = None,
    ratio: Annotated[str | None, column_flag("The loss per unit of weight, in place of --loss.")] = None,
    weight: Annotated[str | None, column_flag("Exposure, premium or claim count; 1 if left out.")] = None,
    period: Annotated[str | None, column_flag("Rows of one risk and period make one observation.")] = None,
    grain: Annotated[Grain | None, Option(help="The periods that dates are grouped into.")] = None,
    by: Annotated[list[str] | None, column_flag("Independent portfolios. Repeat it for several columns.")] = None,
    model: Annotated[Literal["buhlmann-straub"], Option(help="The credibility model.")] = "buhlmann-straub",
    estimator: Annotated[Estimator, Option(help="Of the variance between risks.")] = "unbiased",
    within: Annotated[Within, Option(help="poisson takes the variance within risks to be the mean.")] = "estimate",
    structure: Annotated[
        str | None,
        Option(
            metavar="GIVEN",
            help="Known parameters: within=2,between=0.1, a file of them, or a result folder.",
        ),
    ] = None,
    out: common.Out = None,
    out_format: common.OutFormat = "parquet",
    format: common.Show = "table",
    threads: common.Threads = None,
    progress: common.Progress = True,
    strict: common.Strict = False,
    max_rejected: common.MaxRejected = Options.max_rejected,
    missing_loss: common.Missing = "reject",
) -> None:
    """Give every risk a credibility premium."""
    options = common.start(
        files,
        out,
        threads=threads,
        progress=progress,
        strict=strict,
        max_rejected=max_rejected,
        missing_loss=missing_loss,
    )
    from ..pricing.buhlmann_straub import buhlmann_straub

    fit = buhlmann_straub(
        files,
        risk=risk,
        loss=loss,
        ratio=ratio,
        weight=weight,
        period=period,
        grain=grain,
        by=by,
        estimator=estimator,
        within=within,
        structure=None if structure is None else _structure(structure),
        options=options,
    )
    common.finish(fit, fit.premiums, out, out_format, format)


def _structure(text: str) -> str | dict[str, float]:
    if "=" not in text or Path(text).exists():
        return text
    try:
        return {name.strip(): float(value) for name, _, value in (pair.partition("=") for pair in text.split(","))}
    except ValueError:
        raise InputError(f"--structure {text!r} is no file, and not of the form within=2,between=0.1.") from None
