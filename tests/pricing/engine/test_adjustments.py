"""A ledger gives what the sums of its risks and periods give."""

import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, HISTORY, MODELS, book
from ledgers import as_ledger
from nightly import same
from saving import heard
from support import LENIENT, price, values

BOOK = book().with_columns(rate=20.0 + pl.col("policy"))
EVERY = MODELS | {
    "plain": (fc.buhlmann_straub, HISTORY),
    "crossed": (fc.crossed, {"factors": ["zone", "age"], "period": "year"}),
    "prior": (fc.buhlmann_straub, {**HISTORY, "prior": "rate"}),
    "prior for severities": (fc.buhlmann_straub, {**HISTORY, "prior": "rate", "variance_power": 2}),
    "esscher": (fc.buhlmann_straub, {**HISTORY, "loading": fc.EsscherLoading(0.01)}),
    "gamma": (fc.bayes, {**HISTORY, "model": fc.GammaGamma(claim_shape=200)}),
    "linear": (
        fc.linear_credibility,
        {**HISTORY, "components": [(range(2010, 2019), 1, 1), *(([year], 1, 1) for year in range(2010, 2019))]},
    ),
}


def with_rows(*rows):
    own = pl.DataFrame(rows, ["policy", "year", "exposure", "loss"], orient="row")
    return pl.concat([BOOK, own], how="diagonal_relaxed")


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("name", EVERY)
def test_every_model(name):
    function, own = EVERY[name]
    (ledger, warnings), (summed, expected) = (
        heard(function, rows, **AMOUNTS, **own) for rows in (as_ledger(BOOK), BOOK)
    )
    assert (ledger.rows, warnings) == ((4 * BOOK.height, 4 * BOOK.height, 0, 0), expected)
    same(ledger.premiums, summed.premiums, 1e-7)


def test_the_back_test():
    ledger, summed = (
        fc.backtest_premiums(rows, **AMOUNTS, **HISTORY, model="buhlmann-straub") for rows in (as_ledger(BOOK), BOOK)
    )
    same(ledger.ranking, summed.ranking)


@pytest.mark.filterwarnings("ignore:.* apart from all other periods")
def test_a_few_claims_on_rows_of_their_own():
    fit = price(with_rows((99, 2023, 1.0, 0.0), (99, 2023, 0.0, 500.0)), period="year")
    same(fit.premiums, price(with_rows((99, 2023, 1.0, 500.0))).premiums)


def test_a_claims_row_needs_neither_a_rate_nor_regressors():
    policy, year, loss = BOOK.select("policy", "year", "loss").row(0)
    summed = BOOK.with_columns(loss=pl.when(policy=policy, year=year).then(loss + 5).otherwise("loss"))
    own = {**AMOUNTS, **HISTORY, "prior": "rate", "regressors": "x"}
    same(
        *(heard(fc.hachemeister, rows, **own)[0].premiums for rows in (with_rows((policy, year, 0.0, 5.0)), summed)),
        1e-8,
    )


@pytest.mark.filterwarnings("ignore:.* apart from all other periods")
def test_a_period_that_is_cancelled_in_full_is_no_observation():
    fit = price(with_rows(*((3, 2030, weight, 0.0) for weight in (0.1, 0.2, -0.3))), period="year")
    same(fit.structure, price(BOOK).structure)


@pytest.mark.parametrize(
    ("rows", "reasons", "left"),
    [
        ([(3, 2030, 0.0, 5.0)], ["loss on zero weight"], []),
        ([(3, 2030, 1.0, 7.0), (3, 2030, -2.0, 0.0)], ["negative weight"], [(3, 2030, 1.0, 7.0)]),
        (
            [(3, 2030, 1.0, 0.0), (3, 2030, -1.0, 0.0), (3, 2030, 0.0, 5.0)],
            ["negative weight", "loss on zero weight"],
            [(3, 2030, 1.0, 0.0)],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.* apart from all other periods")
def test_a_sum_that_is_no_observation_is_rejected(rows, reasons, left):
    with pytest.warns(fc.FastcredWarning, match="cannot be used"):
        fit = price(with_rows(*rows), period="year", options=LENIENT)
    assert fit.rejected["reason"].to_pylist() == reasons
    assert fit.rejected["row"][-1].as_py() == fit.rows.read == fit.rows.used + len(reasons)
    assert values(fit.premiums, "premium") == pytest.approx(
        values(price(with_rows(*left) if left else BOOK).premiums, "premium")
    )
