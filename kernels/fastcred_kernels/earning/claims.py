"""Adding up transactions by claim."""

from typing import NamedTuple

from ..arrays import Codes, Flags, Floats, ReadOnlyFloats
from ..jit import kernel

NO_DAY = -(1 << 31)


class Claims(NamedTuple):
    """A row per claim: its number of transactions, its code among the keys, and the first and last of their dates.

    `amount` is the sum of its transactions up to as_of, if it is `known` by then, and `later` that of the rest.
    """

    rows: Codes
    key: Codes
    date: Codes
    last_date: Codes
    known: Flags
    amount: Floats
    later: Floats


@kernel
def add(codes: Codes, keys: Codes, dates: Codes, known: Flags, amounts: ReadOnlyFloats, claims: Claims) -> None:
    """Add transactions to their claims. One whose date is NO_DAY takes that of the others."""
    for i in range(len(codes)):
        claim = codes[i]
        if claims.rows[claim] == 0 or claims.date[claim] == NO_DAY:
            claims.key[claim], claims.date[claim], claims.last_date[claim] = keys[i], dates[i], dates[i]
        elif dates[i] != NO_DAY:
            claims.date[claim] = min(claims.date[claim], dates[i])
            claims.last_date[claim] = max(claims.last_date[claim], dates[i])
        claims.rows[claim] += 1
        if known[i]:
            claims.known[claim] = True
            claims.amount[claim] += amounts[i]
        else:
            claims.later[claim] += amounts[i]
