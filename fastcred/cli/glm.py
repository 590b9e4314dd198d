"""fastcred glm."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

from fastcred.core.defaults import default
from fastcred.core.descriptions import from_json, number_or_text
from fastcred.core.errors import InputError
from fastcred.core.options import FamilyName, StdErrors, Unseen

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
    splines: Annotated[
        list[str] | None, Option(metavar="COLUMN/DF", help="Degrees of freedom, as age/6, or inner knots: age=25,60.")
    ] = None
    monotone: Annotated[
        list[str] | None, Option(metavar="COLUMN=WAY", help="As bonus=increasing or age=decreasing.")
    ] = None
    order: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=LEVELS", help="The levels of a text factor from the lowest: size=S,M,L."),
    ] = None
    interactions: Annotated[list[str] | None, Option(metavar="A:B", help="Repeat it for several.")] = None
    family: Annotated[FamilyName | None, Option(help="The distribution, poisson by default.")] = None
    power: Annotated[
        str | None, Option(metavar="NUMBER|fit", help="tweedie: of the mean in the variance, 1.5 by default.")
    ] = None
    theta: Annotated[float | None, Option(help="negative-binomial: its shape, estimated by default.")] = None
    link: Annotated[str | None, Option(metavar="NAME|POWER", help="log, logit, identity, or a power such as 0.5.")] = (
        None
    )
    offset: Annotated[str | None, column_flag("Added to the linear predictor.")] = None
    base: Annotated[
        list[str] | None, Option(metavar="RULE", help="largest (the default), first, or zone=3 repeated.")
    ] = None
    credibility: Annotated[str | None, column_flag("A factor of very many levels, fitted by credibility.")] = None
    std_errors: Annotated[StdErrors, Option(help="robust gives sandwich errors.")] = "model"
    cluster_by: Annotated[
        str | None, column_flag("Robust errors that let the rows of a level depend on each other.")
    ] = None
    by: Annotated[list[str] | None, column_flag("Fit a tariff for each portfolio. Repeat it for several.")] = None
    unseen: Annotated[Unseen, Option(help="What an unseen level gets when the tariff rates rows.")] = "error"

    def arguments(self) -> dict[str, Any]:
        base = self.base or ["largest"]
        if len(base) > 1 and not all("=" in one for one in base):
            raise InputError(
                "--base takes one rule, or levels such as zone=3. Name each level, or give the rule alone."
            )
        return asdict(self) | {
            "family": self.family or default("poisson"),
            "bands": dict(_points(one, "--bands") for one in self.bands or ()),
            "splines": dict(_points(one, "--splines") for one in self.splines or ()),
            "monotone": dict(_pair(one, "--monotone", "bonus=increasing") for one in self.monotone or ()),
            "order": dict(map(_levels, self.order or ())),
            "power": self.power and number_or_text(self.power),
            "link": self.link and number_or_text(self.link),
            "base": dict(one.partition("=")[::2] for one in base) if "=" in base[0] else base[0],
        }


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not sign:
        raise InputError(f"{flag} {text!r} is not of the form {example}.")
    return name, value


def _levels(text: str) -> tuple[str, list[Any]]:
    name, levels = _pair(text, "--order", 'size=S,M,L or size=["S","M","L"]')
    return name, from_json(levels, "--order") if levels.startswith('["') else levels.split(",")


def _points(text: str, flag: str) -> tuple[str, Any]:
    if "=" in text:
        name, _, cuts = text.rpartition("=")
        return name, numbers(cuts, flag)
    name, sign, count = text.rpartition("/")
    if not sign:
        raise InputError(f"{flag} {text!r} is not of the form age=25,60 or age/5.")
    return name, number_or_text(count)


@dataclass(kw_only=True)
class PenaltyFlags:
    penalty: Annotated[
        str | None, Option(metavar="STRENGTH|cv", help="A strength; cv to cross-validate it; or a list to choose from.")
    ] = None
    l1_ratio: Annotated[float | None, Option(help="From 0 for ridge, the default, to 1 for the lasso.")] = None
    folds: Annotated[int | None, Option(help="For cross-validation, 5 by default.")] = None
    fold_by: Annotated[str | None, column_flag("Keep the rows of each level, such as a policy, in one fold.")] = None
    fuse: Annotated[list[str] | None, column_flag("Merge its neighbouring bands or levels. Repeat it for several.")] = (
        None
    )

    def argument(self) -> dict[str, Any] | None:
        given = {name: value for name, value in asdict(self).items() if name != "penalty" and value is not None}
        if self.penalty is None and given:
            raise InputError(f"--{next(iter(given)).replace('_', '-')} belongs to a penalty. Add --penalty cv.")
        if self.penalty is None:
            return None
        return {
            "strength": numbers(self.penalty, "--penalty") if "," in self.penalty else number_or_text(self.penalty),
            **given,
        }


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
    penalty_flags: PenaltyFlags,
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
    tariff = glm(data, **terms.arguments(), penalty=penalty_flags.argument(), options=options)
    checks = folder and tariff.check(data, **columns, options=options)
    run_flags.finish(tariff)
    if checks:
        run_flags.write(checks, folder)
