"""The public function `reserve`."""

from collections.abc import Sequence

from fastcred.core.options import Ages, Grain, Options, checked_options
from fastcred.core.runner import execute
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.source import Data
from fastcred.reserving.methods.method import Methods, methods_by_label
from fastcred.reserving.triangles.volume import Volume

from .request import ReserveRequest
from .run import Run
from .tables import OUTPUTS


def reserve(
    data: Data,
    *,
    origin: str,
    development: str | None = None,
    valuation: str | None = None,
    value: str = "value",
    cumulative: bool,
    volume: "Volume | None" = None,
    by: str | Sequence[str] | None = None,
    method: Methods = "chain-ladder",
    grain: Grain | None = None,
    development_grain: Grain | None = None,
    year_end: int | None = None,
    as_of: PeriodLabel | None = None,
    ages: Ages | None = None,
    options: Options | None = None,
) -> Run:
    """Project every triangle to its ultimate, by one method or several.

    The last five are inferred where the data leave no doubt, and are recorded in the result's settings.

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
    outputs = [*OUTPUTS, *(name for one in methods.values() for names in one._figures() for name in names)]
    return execute(ReserveRequest.checked(locals(), methods, outputs, checked_options(options)), data)
