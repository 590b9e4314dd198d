import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcred as fc
from fastcred import samples
from naive.buhlmann import buhlmann_straub
from support import close, price, random_book, values

BOOKS = st.builds(random_book, st.integers(0, 10_000), st.integers(2, 20), st.integers(2, 8))
ESTIMATORS = st.sampled_from(["unbiased", "iterative"])


@given(BOOKS, ESTIMATORS)
def test_premiums_balance(book, estimator):
    premiums = price(book, estimator=estimator).premiums
    close(values(premiums, "weight") @ values(premiums, "premium"), book["loss"].sum(), 1e-12)


@given(BOOKS, ESTIMATORS, st.integers(-9, 9), st.integers(-9, 9))
def test_units_do_not_matter(book, estimator, money, time):
    scaled = book.with_columns(pl.col("loss") * 10.0**money, pl.col("exposure") * 10.0**time)
    before, after = (price(one, estimator=estimator).premiums for one in (book, scaled))
    close(values(after, "z"), values(before, "z"))
    close(values(after, "premium"), values(before, "premium") * 10.0 ** (money - time))


@given(BOOKS)
def test_row_order_does_not_matter(book):
    before, after = price(book).premiums, price(book.sort("loss")).premiums
    assert before["policy"] == after["policy"]
    close(values(after, "premium"), values(before, "premium"), 1e-12)


@given(st.lists(BOOKS, min_size=2, max_size=4), ESTIMATORS)
def test_a_portfolio_in_a_batch_is_the_portfolio_alone(books, estimator):
    together = pl.concat(book.with_columns(line=index) for index, book in enumerate(books)).sort("loss")
    batch = price(together, by="line", estimator=estimator)
    for index in range(len(books)):
        alone = price(together.filter(line=index), estimator=estimator)
        for ours, theirs in ((batch.premiums, alone.premiums), (batch.structure, alone.structure)):
            assert pl.DataFrame(ours).filter(line=index).drop("line").equals(pl.DataFrame(theirs))


@pytest.mark.parametrize("arguments", [{}, {"by": "line", "period": "year", "estimator": "iterative"}])
def test_same_bits_on_any_threads_and_row_groups(tmp_path, arguments):
    book = samples.book(150_000, 3).sample(fraction=1, shuffle=True, seed=0).with_columns(line=pl.col("policy") % 70)
    expected = price(book, options=fc.Options(threads=1), **arguments)
    for threads, rows in ((2, 9_999), (3, 400_000), (8, 50_000)):
        book.write_parquet(tmp_path / "book.parquet", row_group_size=rows)
        fit = price(tmp_path / "book.parquet", options=fc.Options(threads=threads), **arguments)
        assert fit.premiums.equals(expected.premiums)
        assert fit.structure.equals(expected.structure)


@pytest.mark.parametrize("estimator", ["unbiased", "iterative"])
def test_z_survives_a_billion_added_to_every_ratio(estimator):
    book = random_book(risks=200).with_columns(ratio=(pl.col("loss") / pl.col("exposure") * 64).round() / 64)
    shifted = book.with_columns(pl.col("ratio") + 1e9)
    before, after = (price(one, loss=None, ratio="ratio", estimator=estimator).premiums for one in (book, shifted))
    close(values(after, "z"), values(before, "z"), 1e-8)
    close(values(after, "premium") - 1e9, values(before, "premium"), atol=1e-6)


def test_a_sliver_of_exposure_with_a_large_loss_costs_no_digits():
    book = pl.concat([random_book().head(1).with_columns(exposure=1e-12, loss=1e-5), random_book()])
    structure, _ = buhlmann_straub(book["policy"], book["loss"] / book["exposure"], book["exposure"])
    close(values(price(book).structure, "within"), structure["within"])


def test_one_huge_risk_costs_no_digits():
    book = pl.DataFrame({"r": [1, 1, 2, 2], "x": [1.0, 1.0, 3.0, 3.0], "w": [1e15, 1e15, 0.15, 0.15]})
    close(
        values(fc.buhlmann_straub(book, risk="r", ratio="x", weight="w").structure, "between"), np.var([1, 3], ddof=1)
    )
