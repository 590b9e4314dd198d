"""exp and log without a call or a branch, so that loops over them vectorise. Both are good to about one last place."""

import math

import numpy as np

from .jit import fusing_inline

LN2_HIGH = 0.693147180369123816490  # it has 32 bits, so its multiples are exact
LN2_LOW = 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
EXP = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
ATANH = tuple(2 / n for n in range(21, 1, -2))
ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
TWO_TO_52 = int(np.float64(2.0**52).view(np.int64))


@fusing_inline
def exp(x: float) -> float:
    """The exponential function, or NaN beyond 708 in size."""
    shifted = np.float64(x * (1 / math.log(2)) + ROUNDER)
    r = (x - (shifted - ROUNDER) * LN2_HIGH) - (shifted - ROUNDER) * LN2_LOW
    square = r * r
    odd = ((((EXP[0] * square + EXP[2]) * square + EXP[4]) * square + EXP[6]) * square + EXP[8]) * square + EXP[10]
    even = ((((EXP[1] * square + EXP[3]) * square + EXP[5]) * square + EXP[7]) * square + EXP[9]) * square + EXP[11]
    scale = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
    return float((1 + (r + square * (even + r * odd))) * scale) if abs(x) < 708 else np.nan


@fusing_inline
def log(x: float) -> float:
    """The logarithm of a normal number above 0. For 0 it is finite, so that 0 log 0 is 0."""
    bits = np.float64(x).view(np.int64)
    biased = np.int64(np.uint64(bits - ROOT_HALF + (1023 << 52)) >> np.uint64(52))
    f = np.int64(bits - ((biased - 1023) << 52)).view(np.float64) - 1
    power, s = np.int64(biased | TWO_TO_52).view(np.float64) - (2.0**52 + 1023), f / (2 + f)
    square, fourth = s * s, (s * s) * (s * s)
    odd = (((ATANH[0] * fourth + ATANH[2]) * fourth + ATANH[4]) * fourth + ATANH[6]) * fourth + ATANH[8]
    even = (((ATANH[1] * fourth + ATANH[3]) * fourth + ATANH[5]) * fourth + ATANH[7]) * fourth + ATANH[9]
    return float(power * LN2_HIGH + (f - (s * (f - square * (even + square * odd)) - power * LN2_LOW)))
