"""The one warning about the reserves that have a figure which should not be trusted."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fastcred.core.errors import warn
from fastcred.reserving.triangles.running import has_status
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.display import cell
from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving import status as codes
from fastcred_kernels.reserving.triangles import IMPLIED_GROWTH, IMPLIED_LOSS_RATIO, RESERVE, Projection

from .statuses import STATUSES

ADVICE = {
    codes.ASSUMED_LOSS_RATIO: "loss_ratio is 100% by default, and the data show {loss_ratio:.0%}. Set loss_ratio, or "
    "use cape-cod",
    codes.THIN_DATA: "its later ages are known only from origins that are tiny beside the rest. Give factors or a "
    "pattern, or pool it by credibility-chain-ladder",
    codes.OUT_OF_SCALE: "that is out of all proportion to what the triangle has paid. Look for an odd cell, volume or "
    "tail, or use another method",
    codes.ASSUMED_VOLUME: "without volume all origins count as equally large, and the later ones are {growth:.2g} "
    "times the earlier. Give volume, or use chain-ladder",
    codes.STRAY_PERIOD: "a period apart from all others stretches its calendar",
    codes.UNRESERVED_ORIGIN: "an origin with nothing so far gets none of it, though earlier origins that began so went "
    "on to pay. Use a method with a volume, such as cape-cod, or override that origin in a selection",
    codes.FAR_CORRECTION: "much of it comes from ages at which the ratios of paid to incurred barely differ, so a "
    "small change in a case reserve moves it far. Use the chain ladder on paid and on incurred",
    codes.NEGATIVE_ADJUSTMENT: "its error is so large that the quantile lies below the mean. Use another method, or "
    "take the adjustment from an aggregate of triangles",
    codes.UNSTABLE: "its draws scatter too wildly to be used, as where large amounts nearly cancel. Net such amounts "
    "off, or use mack",
}


class _Finding(NamedTuple):
    """The projections with one status: their number, and the size and description of the largest."""

    number: int
    largest: float
    example: str


class _ShardFindings(NamedTuple):
    """A shard's number of projections, how many of them are doubtful, and its findings by status."""

    projections: int
    doubtful: int
    findings: list[tuple[int, _Finding]]


def warn_of_doubtful(projections: Mapping[str, Projection], runoff: Runoff) -> None:
    findings = []
    doubtful = 0
    for label, out in projections.items():
        served = out.status < codes.FAILED
        notes = np.bitwise_or.reduce(out.notes, initial=0)
        flagged = np.zeros(len(runoff), np.bool_)
        for code in ADVICE:
            if not notes >> code & 1:
                continue
            rows = np.flatnonzero(has_status(out, code) & served)
            if len(rows):
                flagged[rows] = True
                findings.append((code, _finding(label, out, code, rows, runoff)))
        doubtful += int(flagged.sum())
    unit = "triangles" if len(projections) == 1 else "projections"
    runoff.comm.allreduce(partial(_warn, unit), _ShardFindings(len(runoff) * len(projections), doubtful, findings))


def _finding(label: str, out: Projection, code: int, rows: Ints, runoff: Runoff) -> _Finding:
    largest = int(rows[np.abs(out.by_triangle[rows, RESERVE]).argmax()])
    reserve = float(out.by_triangle[largest, RESERVE])
    implied = out.implied[largest]
    advice = ADVICE[code].format(loss_ratio=implied[IMPLIED_LOSS_RATIO], growth=implied[IMPLIED_GROWTH])
    example = f"By {label}, {runoff.name_of(largest)} has a reserve of {cell(reserve)}: {advice}."
    return _Finding(len(rows), abs(reserve), example)


def _warn(unit: str, shards: Sequence[_ShardFindings]) -> None:
    parts = []
    for code in ADVICE:
        findings = [finding for shard in shards for status, finding in shard.findings if status == code]
        if findings:
            number = sum(finding.number for finding in findings)
            largest = max(findings, key=lambda finding: (finding.largest, finding.example))
            parts.append(f"{STATUSES[code].text.capitalize()} ({number:,}). {largest.example}")
    if parts:
        doubtful = sum(shard.doubtful for shard in shards)
        projections = sum(shard.projections for shard in shards)
        warn(
            f"{doubtful:,} of {projections:,} {unit} have a doubtful reserve. They keep their figures, and their "
            f"status says why. {' '.join(parts)}"
        )
