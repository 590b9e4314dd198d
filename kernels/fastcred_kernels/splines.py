"""Cubic B-splines that are flat beyond their outer knots."""

from .arrays import Columns, Floats, Floats2D, ReadOnlyFloats
from .jit import kernel

ORDER = 4


@kernel
def basis(x: ReadOnlyFloats, knots: Floats, pieces: Columns, out: Floats2D) -> None:
    """For each x, its piece p, and in out[j] the value of the basis function p + j, by de Boor's recurrence.

    The outer knots stand four times each.
    """
    for i in range(len(x)):
        at, piece = min(max(x[i], knots[0]), knots[-1]), 0
        for k in range(ORDER, len(knots) - ORDER):
            piece += at >= knots[k]
        pieces[i], last, out[0, i] = piece, piece + ORDER - 1, 1.0
        for degree in range(1, ORDER):
            carried = 0.0
            for j in range(degree):
                left, right = knots[last + 1 + j - degree], knots[last + 1 + j]
                share = out[j, i] / (right - left)
                out[j, i], carried = carried + (right - at) * share, (at - left) * share
            out[degree, i] = carried
