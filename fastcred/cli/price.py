"""fastcred price."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from ..options import Estimator, Grain, Within
from .common import Files, Shared, assignments, column_flag, with_groups


@with_groups
def price(
    *,
    files: Files,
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
    shared: Shared,
) -> None:
    """Give every risk a credibility premium."""
    options = shared.start(files)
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
    shared.finish(fit, fit.premiums)


def _structure(text: str) -> str | dict[str, float]:
    return text if "=" not in text or Path(text).exists() else assignments(text, "--structure", "within=2,between=0.1")
