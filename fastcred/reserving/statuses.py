"""The text and the remedy of each status that a triangle can have."""

from fastcred.results import doubtful
from fastcred.results.status import Status
from fastcred_kernels.reserving import status as codes

STATUSES = {
    codes.OK: Status("ok"),
    codes.STALE: Status("an origin is not up to date"),
    codes.EMPTY_ORIGIN: Status("an origin has no amounts"),
    codes.NO_PEERS: Status("no peers in the pool"),
    codes.DEFAULT_RANGE: Status("the range is a default"),
    codes.UNUSED_VOLUME: Status("some volume is unusable"),
    codes.UNUSED_INCURRED: Status("incurred is unusable"),
    codes.NO_EXPERIENCE: Status("no experience at some ages"),
    codes.NO_CREDIBILITY: Status("too few cells for credibility"),
    codes.NO_SIGMA: Status("too few link ratios for an error"),
    codes.UNSTABLE: Status(doubtful.UNSTABLE),
    codes.GAPS: Status("latest omits unknown increments"),
    codes.NEGATIVE_ADJUSTMENT: Status(doubtful.NEGATIVE_ADJUSTMENT),
    codes.FAR_CORRECTION: Status(doubtful.FAR_CORRECTION),
    codes.UNRESERVED_ORIGIN: Status(doubtful.UNRESERVED_ORIGIN),
    codes.STRAY_PERIOD: Status(doubtful.STRAY_PERIOD),
    codes.ASSUMED_VOLUME: Status(doubtful.ASSUMED_VOLUME),
    codes.OUT_OF_SCALE: Status(doubtful.OUT_OF_SCALE),
    codes.THIN_DATA: Status(doubtful.THIN_DATA),
    codes.ASSUMED_LOSS_RATIO: Status(doubtful.ASSUMED_LOSS_RATIO),
    codes.ONE_ORIGIN: Status("a single origin"),
    codes.NO_CLAIMS: Status("no claims"),
    codes.UNKNOWN_CELLS: Status(
        "unknown cells", "Fill them in, set missing_loss to 'zero' if they are zero, or use least-squares."
    ),
    codes.NO_FACTOR: Status(
        "no factor for an age",
        "No two known cells lead on from it, or they start from zero. Give factors of your own, one for every "
        "development period, with no gap past the data. If yours are for longer periods than the valuations, "
        "name those with development_grain.",
    ),
    codes.NO_PATTERN: Status(
        "no usable pattern",
        "An age has no known cell, or a factor is not positive. Give factors or a pattern, or change method.",
    ),
    codes.NO_TAIL: Status(
        "no tail curve", "It needs two factors above 1 that fall with age. Give the tail as a number."
    ),
    codes.MISSING_VOLUME: Status("an origin has no volume", "Give every origin with rows a volume."),
    codes.VARYING_VOLUME: Status("volume varies within an origin", "Give volume as a table by origin."),
    codes.NEGATIVE_VOLUME: Status("negative volume", "Mend it, or use a method without volume."),
    codes.ZERO_VOLUME: Status("claims on zero volume", "Mend it, or use a method without volume."),
    codes.FEW_CELLS: Status("too few cells", "The bootstrap needs more cells with claims than origins and ages."),
    codes.NOT_CONNECTED: Status("known cells are not connected", "Fill in the cells that would link them."),
    codes.NO_CONVERGENCE: Status("no convergence", "The cells do not settle this model. Use another method."),
    codes.CELL_NOT_POSITIVE: Status("a cell is not positive", "Logarithms need positive increments. Use separation."),
    codes.INDEX_NOT_POSITIVE: Status("the index is not positive", "Set future_index to 'flat' or to a growth rate."),
    codes.OVERFLOW: Status("no finite reserve", "The cells do not settle this model. Use another method."),
    codes.NOT_GIVEN: Status("not in the given pattern", "Add rows for it to the table."),
    codes.NO_LOSS_RATIO: Status("an origin has no loss ratio", "Add a row for it to loss_ratio."),
    codes.UNKNOWN_SECOND_AMOUNT: Status(
        "unknown incurred or count", "An origin has a latest paid amount and not this one. Fill it in, or project paid."
    ),
    codes.NO_DATA: Status(
        "no amounts", "All its rows are blank, rejected, later than as_of or between its valuations."
    ),
    codes.FAILED_BY_STRAY_PERIOD: Status("a stray period leaves a gap", "Mend or remove its rows."),
}
