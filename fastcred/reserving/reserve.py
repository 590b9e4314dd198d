"""The public function `reserve`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fastcred.core.defaults import default
from fastcred.core.options import Ages, Grain, Options, PartOrigin, Timing, checked_options
from fastcred.core.runner import execute
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.source import Data, File
from fastcred.reserving.methods.method import Methods, methods_by_label
from fastcred.reserving.triangles.volume import Volume
from fastcred.results.result import Result

from .request import ReserveRequest, Review
from .review.aggregate import check_correlation
from .review.stored import REVIEW_COLUMNS
from .run import Run
from .tables import OUTPUTS
from .valuing import Valuing

WHOLE: PartOrigin = default("whole")


def reserve(
    data: Data,
    *,
    origin: str,
    development: str | None = None,
    valuation: str | None = None,
    value: str = "value",
    incurred: str | None = None,
    case: str | None = None,
    count: str | None = None,
    cumulative: bool,
    volume: "Volume | None" = None,
    by: str | Sequence[str] | None = None,
    method: Methods = "chain-ladder",
    grain: Grain | None = None,
    development_grain: Grain | None = None,
    year_end: int | None = None,
    as_of: PeriodLabel | None = None,
    ages: Ages | None = None,
    part_origin: PartOrigin = WHOLE,
    discount: "float | Mapping[float, float] | Data | None" = None,
    timing: Timing = "middle",
    risk_adjustment: float | None = None,
    diagnostics: bool = False,
    correlation: float | None = None,
    against: "Result | File | None" = None,
    options: Options | None = None,
) -> Run:
    """Project every triangle to its ultimate, by one method or several.

    The grains, year_end, as_of and ages are inferred where the data leave no doubt, and recorded in the settings.

    Parameters
    ----------
    data
        Cells or single payments: files, a frame or a Source. Or a wide triangle, with its ages across.
    origin
        The accident or underwriting period, or its date.
    development, valuation
        One of the two: the age, or the calendar period or date. For a wide triangle, a name for what its header holds;
        ages if left out.
    value, cumulative
        The amount, and whether it is a running total.
    incurred, case
        One of the two, if `value` is paid: paid plus case reserves, cumulative or not as `value` is; or the case
        reserves standing at each valuation.
    count
        Claim counts, cumulative or not as `value` is.
    volume
        Premium, exposure or claim count per origin: a column, or a table, file or dict by origin.
    by
        The columns that tell triangles apart.
    method
        A name such as "mack", an object such as Mack(tail=1.05), or a list of either.
    grain, development_grain
        The periods of origins and of ages.
    year_end
        The last month of a fiscal year, from 1 to 12.
    as_of
        The valuation date. Later rows are left out.
    ages
        How a development column counts.
    part_origin
        "earned" cuts the ultimate of an origin that is still running to the share of it that has elapsed.
    discount, timing
        A yearly rate, or a table of spot rates with `term` in years and `rate`; and when in a period payments fall.
    risk_adjustment
        A confidence level. The adjustment is the reserve's quantile at that level, less the reserve.
    diagnostics, correlation, against
        Keep these tables with the run, to be written with it: `diagnostics` and `residuals`; `aggregate`, with this
        correlation; and `movement`, against this earlier run or its folder.

    References
    ----------
    Mack (1993), Distribution-free calculation of the standard error of chain ladder reserve estimates, ASTIN
    Bulletin 23(2). Each method's class names its own paper.

    Examples
    --------
    >>> paid = pl.DataFrame({"year": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1], "value": [10, 15, 16, 12, 19, 14]})
    >>> run = fc.reserve(paid, origin="year", development="age", cumulative=True, method=fc.ChainLadder(tail=1))
    >>> run.totals["reserve"].to_numpy().round(2)
    array([10.35])
    """
    methods = methods_by_label(method)
    valuing = Valuing.checked(part_origin, discount, timing, risk_adjustment)
    if valuing.confidence:
        methods = {label: chosen._with_quantile(valuing.confidence) for label, chosen in methods.items()}
    outputs = [*OUTPUTS, *REVIEW_COLUMNS]
    for chosen in methods.values():
        outputs += [name for names in chosen._figures() for name in names]
    if incurred or case:
        outputs += ["case", "ibnr", "incurred"]
    if count:
        outputs.append("count")
    if valuing.curve:
        outputs += ["discounted_reserve", "discounted_payment"]
    if risk_adjustment:
        outputs.append("risk_adjustment")
    if correlation is not None:
        check_correlation(correlation)
    request = ReserveRequest.checked(locals(), methods, outputs, checked_options(options))
    return execute(replace(request, valuing=valuing, review=Review(bool(diagnostics), correlation, against)), data)
