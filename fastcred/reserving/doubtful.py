"""The one warning about the reserves that have a figure which should not be trusted."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fastcred.core.errors import warn
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.display import cell
from fastcred_kernels.reserving import status as codes
from fastcred_kernels.reserving.triangles import IMPLIED_GROWTH, IMPLIED_LOSS_RATIO, RESERVE, Projection

from .statuses import STATUSES

ADVICE = {
    codes.ASSUMED_LOSS_RATIO: "loss_ratio is 100% by default, and the data show {loss_ratio:.0%}. Set loss_ratio, or "
    "use cape-cod",
    codes.THIN_DATA: "its later ages are known only from origins that are tiny beside the rest. Give factors or a "
    "pattern, or pool it by credibility-chain-ladder",
    codes.OUT_OF_SCALE: "that is far beyond all that the triangle has paid at those ages. Look for an odd cell or "
    "volume, or use another method",
    codes.ASSUMED_VOLUME: "without volume all origins count as equally large, and the later ones are {growth:.2g} "
    "times the earlier. Give volume, or use chain-ladder",
}


class _Finding(NamedTuple):
    """The projections with one status: their number, and the size and description of the largest."""

    number: int
    largest: float
    example: str


def warn_of_doubtful(projections: Mapping[str, Projection], runoff: Runoff) -> None:
    findings: list[tuple[int, _Finding]] = []
    for label, out in projections.items():
        for code in np.intersect1d(list(ADVICE), np.flatnonzero(np.bincount(out.status))).tolist():
            rows = np.flatnonzero(out.status == code)
            row = int(rows[np.abs(out.by_triangle[rows, RESERVE]).argmax()])
            reserve, implied = float(out.by_triangle[row, RESERVE]), out.implied[row]
            advice = ADVICE[code].format(loss_ratio=implied[IMPLIED_LOSS_RATIO], growth=implied[IMPLIED_GROWTH])
            example = f"By {label}, {runoff.name_of(row)} has a reserve of {cell(reserve)}: {advice}."
            findings.append((code, _Finding(len(rows), abs(reserve), example)))
    unit = "triangles" if len(projections) == 1 else "projections"
    runoff.comm.allreduce(partial(_warn, unit), (len(runoff) * len(projections), findings))


def _warn(unit: str, shards: Sequence[tuple[int, list[tuple[int, _Finding]]]]) -> None:
    parts, count = [], 0
    for code in ADVICE:
        if found := [finding for _, own in shards for status, finding in own if status == code]:
            number, example = sum(one.number for one in found), max(found, key=lambda one: one[1:]).example
            parts.append(f"{STATUSES[code].text.capitalize()} ({number:,}). {example}")
            count += number
    if parts:
        warn(
            f"{count:,} of {sum(size for size, _ in shards):,} {unit} have a doubtful reserve. They keep their "
            f"figures, and their status says why. {' '.join(parts)}"
        )
