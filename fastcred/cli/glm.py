"""fastcred glm."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

from fastcred.core.defaults import default
from fastcred.core.descriptions import number_or_text
from fastcred.core.errors import InputError
from fastcred.core.options import FamilyName, Unseen

from .common import Files, RunFlags, column_flag, numbers, with_groups
from .file_flags import FileFlags, QueryFlag


@dataclass(kw_only=True)
class TermFlags:
    loss: Annotated[str | None, column_flag("The total loss, or the claim count.")] = None
    ratio: Annotated[str | None, column_flag("The loss per unit of weight, in place of --loss.")] = None
    weight: Annotated[str | None, column_flag("Exposure, or the claim count for a severity; 1 if left out.")] = None
    factors: Annotated[list[str] | None, column_flag("A rating factor. Repeat it for several.")] = None
    numeric: Annotated[list[str] | None, column_flag("A column with one slope. Repeat it for several.")] = None
    bands: Annotated[
        list[str] | None, Option(metavar="COLUMN=CUTS", help="Cut points, as age=25,60 or age=25, or a count: age/5.")
    ] = None
    interactions: Annotated[list[str] | None, Option(metavar="A:B", help="Repeat it for several.")] = None
    family: Annotated[FamilyName | None, Option(help="The distribution, poisson by default.")] = None
    power: Annotated[float | None, Option(help="tweedie: of the mean in the variance, 1.5 by default.")] = None
    link: Annotated[str | None, Option(metavar="NAME|POWER", help="log, logit, identity, or a power such as 0.5.")] = (
        None
    )
    offset: Annotated[str | None, column_flag("Added to the linear predictor.")] = None
    base: Annotated[
        list[str] | None, Option(metavar="RULE", help="largest (the default), first, or zone=3 repeated.")
    ] = None
    credibility: Annotated[str | None, column_flag("A factor of very many levels, fitted by credibility.")] = None
    unseen: Annotated[Unseen, Option(help="What an unseen level gets when the tariff rates rows.")] = "error"

    def arguments(self) -> dict[str, Any]:
        base = self.base or ["largest"]
        if len(base) > 1 and not all("=" in one for one in base):
            raise InputError(
                "--base takes one rule, or levels such as zone=3. Name each level, or give the rule alone."
            )
        return asdict(self) | {
            "family": self.family or default("poisson"),
            "bands": dict(map(_band, self.bands or ())),
            "link": self.link and number_or_text(self.link),
            "base": dict(one.partition("=")[::2] for one in base) if "=" in base[0] else base[0],
        }


def _band(text: str) -> tuple[str, Any]:
    if "=" in text:
        name, _, cuts = text.rpartition("=")
        return name, numbers(cuts, "--bands")
    name, sign, count = text.rpartition("/")
    if not sign:
        raise InputError(f"--bands {text!r} is not of the form age=25,60 or age/5.")
    return name, number_or_text(count)


@dataclass(kw_only=True)
class CheckFlags:
    checks: Annotated[str | None, Option(metavar="DIR", help="Write the checks of the model to this folder.")] = None
    exposure: Annotated[str | None, column_flag("For --checks: the exposure, if it is not the weight.")] = None
    claims: Annotated[str | None, column_flag("For --checks: the claim count.")] = None
    amount: Annotated[str | None, column_flag("For --checks: the claims' amount.")] = None
    period: Annotated[str | None, column_flag("For --checks: follow each factor over this.")] = None


@with_groups
def glm(
    *,
    files: Files = None,
    query: QueryFlag = None,
    terms: TermFlags,
    checking: CheckFlags,
    file_flags: FileFlags,
    run_flags: RunFlags,
) -> None:
    """Fit a tariff with a generalised linear model."""
    options, columns = run_flags.start(files, file_flags, checking.checks is not None), asdict(checking)
    from fastcred.tariff.glm import glm

    if (folder := columns.pop("checks")) is not None:
        outputs: list[Any] = [
            run_flags.checked_folder(one, files) for one in (folder, run_flags.out) if one is not None
        ]
        if len({type(one) for one in outputs}) < len(outputs) and outputs[1].is_relative_to(outputs[0]):
            raise InputError("--checks would replace or hold the folder of --out. Choose another.")
    elif any(columns.values()):
        raise InputError("--exposure, --claims, --amount and --period are for the checks. Name a folder with --checks.")
    data = file_flags.source(files, query)
    tariff = glm(data, **terms.arguments(), options=options)
    checks = folder and tariff.check(data, **columns, options=options)
    run_flags.finish(tariff, "coefficients")
    if checks:
        run_flags.write(checks, folder)
