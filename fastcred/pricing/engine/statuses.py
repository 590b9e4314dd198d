"""The text and the remedy of each status that a portfolio can have."""

from fastcred.results.doubtful import STRAY_PERIOD
from fastcred.results.status import Status
from fastcred_kernels.pricing import status as codes

STATUSES = {
    codes.OK: Status("ok"),
    codes.NO_BETWEEN: Status("no variance between risks"),
    codes.SHRUNK: Status("autocovariance adjusted"),
    codes.NO_DRIFT: Status("drift forecasts badly, so none is assumed"),
    codes.NOT_TRIMMED: Status("too many zeros to trim"),
    codes.NOISE_AS_VARIANCE: Status("variance may be noise"),
    codes.STRAY_PERIOD: Status(STRAY_PERIOD),
    codes.NEGATIVE_PREMIUMS: Status("some premiums are negative"),
    codes.OUT_OF_SCALE: Status("some premiums are out of scale"),
    codes.NO_DATA: Status("no rows with weight", "Check the weight column."),
    codes.ONE_RISK: Status(
        "a single risk", "The variance between risks needs two or more: check the key columns, or give a structure."
    ),
    codes.NO_WITHIN: Status(
        "one observation per risk",
        "The variance within risks needs a risk with two periods. "
        "For claim counts set within to 'poisson'; otherwise give it in a structure.",
    ),
    codes.NEGATIVE_COUNTS: Status("negative mean", "The Poisson assumption is for claim counts."),
    codes.OVERFLOW: Status("amounts too large", "Their squares overflow: use a larger unit."),
    codes.NO_CONVERGENCE: Status("no convergence", "Use another estimator or a simpler model, or give a structure."),
    codes.NOT_GIVEN: Status("not in the given structure", "Add a row for it, with every parameter filled in."),
    codes.COLLINEAR: Status(
        "collinear regressors", "A term is constant or follows from the others. Leave it out, or lower the degree."
    ),
    codes.FEW_FULL_RISKS: Status(
        "too few risks of full rank",
        "Two risks must each have as many observations as there are terms, and every regressor must vary within them. "
        "Use fewer terms, or give a structure.",
    ),
    codes.NO_RESIDUALS: Status(
        "no more observations than terms", "The variance within needs a longer history. Use fewer terms, or give it."
    ),
    codes.FEW_PERIODS: Status(
        "too few periods",
        "Drift cannot be told from noise in histories this short. Give rho and within in a structure.",
    ),
    codes.NOT_AHEAD: Status("at is not after the last period", "Choose a later one, or leave the later rows out."),
    codes.NO_PAIRS: Status("no pair of periods at some lag", "Lower max_lag, or give a structure."),
    codes.NOT_DEFINITE: Status("autocovariance not positive definite", "Give smaller values at the lags from 1 on."),
    codes.NESTED: Status(
        "factors are nested or have one level",
        "Their variances cannot be told apart. Use the hierarchical model, or leave a factor or interaction out.",
    ),
    codes.ONE_ROW_A_CELL: Status(
        "one observation per cell",
        "The interaction of all factors cannot be told from noise. Leave interactions out, or give within.",
    ),
    codes.WITHIN_NOT_POSITIVE: Status("within is not positive", "The factors fit the cells exactly. Give a structure."),
    codes.ZERO_MEAN: Status(
        "the mean is zero", "A standard is relative to the mean. Give the standard in a structure."
    ),
    codes.NO_PRIOR: Status(
        "no prior of this family fits", "The risks differ too much, or have one trial each. Give the prior."
    ),
}
