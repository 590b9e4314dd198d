"""What became of a portfolio. Codes from FAILED on come without figures."""

OK, NO_BETWEEN, SHRUNK, NEGATIVE_PREMIUMS, OUT_OF_SCALE = range(5)
(
    NO_DATA,
    ONE_RISK,
    NO_WITHIN,
    NEGATIVE_COUNTS,
    OVERFLOW,
    NO_CONVERGENCE,
    NOT_GIVEN,
    COLLINEAR,
    FEW_FULL_RISKS,
    NO_RESIDUALS,
    FEW_PERIODS,
    NOT_AHEAD,
    NO_PAIRS,
    NOT_DEFINITE,
    NESTED,
    ONE_ROW_A_CELL,
    WITHIN_NOT_POSITIVE,
    ZERO_MEAN,
    NO_PRIOR,
) = range(5, 24)
FAILED = NO_DATA
