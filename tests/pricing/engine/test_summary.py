import datetime as dt

import polars as pl
import pytest

import fastcred as fc
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.summary import summarise
from support import LENIENT, close, merged, price, random_book, values

pytestmark = pytest.mark.usefixtures("small_batches")


def summary(frame, keep_cells=False, **columns):
    columns = BookColumns.checked(risk="policy", loss="loss", weight="exposure", **columns)
    return summarise(Book(frame, columns, fc.Options()), keep_cells=keep_cells)


def contents(summary):
    risks = summary.keys.levels()[-1]
    return risks.labels.rows(), summary.columns(risks.order, fc.Options())


def added(book):
    return book.group_by("policy", "year").agg(pl.col("loss", "exposure").sum())


@pytest.mark.parametrize("period", [None, "year"])
def test_summaries_of_pieces_merge_into_the_whole(period):
    book = pl.concat([random_book(1), random_book(2, risks=20)])
    book = book.with_columns(line=pl.format("a line with a long name {}", pl.col("policy") % 3))
    columns = BookColumns.checked(risk="policy", loss="loss", weight="exposure", by="line", period=period)
    labels, moments = contents(merged([book[:9], book[9:70], book[70:]], columns))
    whole_labels, whole = contents(summary(book, by="line", period=period))
    assert labels == whole_labels
    close(moments, whole, 1e-12)


@pytest.mark.parametrize("late", [1, 50])
def test_rows_of_one_period_are_added_across_files(tmp_path, late):
    first, second = random_book(1), random_book(1).head(late).with_columns(pl.col("loss") * 3)
    first.write_parquet(tmp_path / "a.parquet")
    second.write_parquet(tmp_path / "b.parquet")
    fit, expected = price(tmp_path, period="year"), price(added(pl.concat([first, second])))
    close(values(fit.premiums, "premium"), values(expected.premiums, "premium"), 1e-12)
    assert fit.rows == (first.height + late, first.height + late, 0, 0)


def test_cells_are_kept_only_for_risks_with_repeats_and_change_no_bit():
    book = random_book()
    assert len(summary(book, period="year").cells) == 0
    late = pl.concat([book, book.head(1)])
    some, every = summary(late, period="year"), summary(late, True, period="year")
    assert len(some.cells) == book.filter(policy=book["policy"][0]).height
    assert contents(some)[1].tolist() == contents(every)[1].tolist()


@pytest.mark.parametrize(("periods", "keeps_cells"), [(300, False), (1500, True)])
def test_long_histories(periods, keeps_cells):
    book = random_book(risks=2, periods=periods).sort("year")
    assert bool(len(summary(book, period="year").cells)) == keeps_cells
    late = pl.concat([book, book.head(1)])
    close(contents(summary(late, period="year"))[1], contents(summary(added(late)))[1], 1e-11)


def test_a_second_pass_warns_and_counts_once():
    book = pl.concat([random_book(), random_book().head(2).with_columns(exposure=pl.Series([1.0, -99.0]))])
    with pytest.warns(fc.FastcredWarning) as caught:
        fit = price(book, period="year", options=LENIENT)
    assert (len(caught), fit.rows.read, fit.rejected.num_rows) == (1, book.height, 1)


@pytest.mark.parametrize(
    ("grain", "every"), [("year", "1y"), ("half-year", "6mo"), ("quarter", "1q"), ("month", "1mo")]
)
@pytest.mark.parametrize("form", ["date", "datetime", "zoned", "text", "yyyymmdd", "yyyymm"])
def test_dates_are_grouped_by_grain(grain, every, form):
    book = random_book(risks=3, periods=80)
    day = pl.lit(dt.date(1968, 12, 31)) + pl.duration(days=(pl.col("year") - 2010) * 13)
    written = {
        "date": day,
        "datetime": day.cast(pl.Datetime("ns")) + pl.duration(hours=23),
        "zoned": day.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo"),
        "text": day.cast(pl.String),
        "yyyymmdd": day.dt.strftime("%Y%m%d").cast(pl.Int32),
        "yyyymm": day.dt.strftime("%Y%m").cast(pl.Int32),
    }[form]
    fit = price(book.with_columns(when=written), period="when", grain=grain)
    expected = price(added(book.with_columns(year=day.dt.truncate(every))))
    close(values(fit.structure, "within"), values(expected.structure, "within"), 1e-12)
