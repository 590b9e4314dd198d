import polars as pl
import pytest

import fastcred as fc
from support import LENIENT, price, random_book, values

BOOK = random_book(risks=40)
NAN, INF = float("nan"), float("inf")


def with_row(**row):
    row = {"policy": 3, "year": 2030, "exposure": 1.0, "loss": 1.0, **row}
    return pl.concat([BOOK[:10], pl.DataFrame([row], schema=BOOK.schema), BOOK[10:]])


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize(
    ("row", "reason", "column"),
    [
        ({"exposure": -1.0}, "negative weight", "exposure"),
        ({"exposure": INF}, "infinite weight", "exposure"),
        ({"exposure": NAN}, "missing weight", "exposure"),
        ({"exposure": None}, "missing weight", "exposure"),
        ({"exposure": 0.0}, "loss on zero weight", "loss"),
        ({"exposure": 1e-320}, "loss too large for its weight", "loss"),
        ({"loss": None}, "missing loss", "loss"),
        ({"loss": -INF}, "infinite loss", "loss"),
        ({"policy": None}, "missing key", "policy"),
        ({"year": None}, "missing period", "year"),
    ],
)
def test_a_bad_row_is_set_aside_with_its_reason(tmp_path, format, row, reason, column):
    path = tmp_path / f"book.{format}"
    getattr(with_row(**row), f"write_{format}")(path)
    with pytest.warns(fc.FastcredWarning, match=reason) as caught:
        fit = price(path, period="year")
    assert [warning.filename.endswith("support.py") for warning in caught] == [True]
    [listed] = fit.rejected.to_pylist()
    assert (listed["file"], listed["row"], listed["reason"], listed["column"]) == (str(path), 11, reason, column)
    assert fit.rows == (BOOK.height + 1, BOOK.height, 0, 1)
    assert fit.premiums.equals(price(BOOK).premiums)
    with pytest.raises(fc.InputError, match=f"row 11 of .*book.{format}.*{reason}"):
        price(path, period="year", options=fc.Options(strict=True))


@pytest.mark.parametrize("amount", [{"loss": "loss"}, {"loss": None, "ratio": "loss"}])
@pytest.mark.parametrize("loss", [0.0, None, NAN])
def test_an_empty_row_counts_for_nothing_but_its_risk_comes_back(amount, loss):
    fit, without = price(with_row(policy=99, exposure=0.0, loss=loss), **amount), price(BOOK, **amount)
    assert fit.rows == (BOOK.height + 1, BOOK.height, 1, 0)
    assert fit.structure.equals(without.structure)
    last = fit.premiums.to_pylist()[-1]
    assert (last["policy"], last["weight"], last["mean"], last["z"]) == (99, 0, None, 0)
    assert last["premium"] == last["complement"] == values(fit.structure, "collective")[0]
    assert last["mse"] > values(fit.structure, "between")[0]


def test_a_ratio_on_zero_weight_is_empty_unless_infinite():
    assert price(with_row(exposure=0.0, loss=5.0), loss=None, ratio="loss").rows.empty == 1
    with pytest.warns(fc.FastcredWarning, match="loss on zero weight"):
        price(with_row(exposure=0.0, loss=INF), loss=None, ratio="loss")


def test_recoveries_are_valid():
    assert price(with_row(loss=-50.0)).rows.used == BOOK.height + 1


@pytest.mark.parametrize("row", [{"exposure": 0.0}, {"policy": None}])
def test_one_large_rejected_loss_fails_the_run(row):
    book = with_row(**row, loss=-BOOK["loss"].sum())
    with pytest.raises(fc.InputError, match=r"50.00% of losses.*max_rejected"):
        price(book)
    with pytest.warns(fc.FastcredWarning):
        assert price(book, options=fc.Options(max_rejected=0.51)).rows.rejected == 1


def test_left_joined_claims():
    book = BOOK.with_columns(loss=pl.when(pl.col("year") > 2011).then("loss"))
    with pytest.raises(fc.InputError, match="missing_loss"):
        price(book)
    assert price(book, options=fc.Options(missing_loss="zero")).premiums.equals(price(book.fill_null(0)).premiums)


def test_text_that_is_no_number_never_becomes_zero(tmp_path):
    (tmp_path / "a.csv").write_text('policy,loss,exposure\n1,"1,5,0",1\n1,NA,1\n1, 2 ,1\n2,3,1\n"",3,1\n2,x,0\n\n,,\n')
    with pytest.warns(fc.FastcredWarning):
        fit = price(tmp_path / "a.csv", options=fc.Options(missing_loss="zero", max_rejected=1))
    assert fit.rows == (8, 3, 2, 3)
    assert pl.DataFrame(fit.rejected)["row", "reason", "value", "key"].rows() == [
        (1, "loss is not a number", "1,5,0", "1"),
        (5, "missing key", None, ""),
        (6, "loss is not a number", "x", "2"),
    ]


def test_a_portfolio_with_only_rejected_rows_comes_back():
    book = with_row(policy=None).with_columns(line=pl.col("policy").is_null())
    with pytest.warns(fc.FastcredWarning):
        fit = price(book, by="line", period="year", options=LENIENT)
    assert fit.structure["status"].to_pylist() == ["ok", "no rows with weight"]


@pytest.mark.parametrize("arguments", [{}, {"by": "year"}, {"period": "year"}])
def test_no_key_at_all(arguments):
    with pytest.raises(fc.InputError, match="missing key"):
        price(BOOK.with_columns(policy=None), **arguments)
