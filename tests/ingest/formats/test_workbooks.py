import datetime as dt
import io
import zipfile

import openpyxl
import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from runoff import frame, random_increments, reserve
from saving import BOOK, ROWS, european, heard, saved, spelt, text, workbook
from support import LENIENT, price, random_book


def test_numbers_keep_all_their_digits(tmp_path):
    book = random_book().with_columns(pl.col("loss", "exposure").round_sig_figs(15), policy=pl.col("policy") + 10**14)
    path = workbook(tmp_path / "book.xlsx", data=[book.columns, *book.rows()])
    assert price(path).premiums.equals(price(book).premiums)


def test_a_sheet_as_people_keep_it(tmp_path):
    rows = [[None, row[0], dt.date(row[1], 3, 31), *row[2:]] for row in ROWS[1:9] + spelt(european)[9:]]
    rows = [[], [None, "Motor book"], [], [None, "Policy", "YEAR", "Exposure ", "Loss"], *rows, [None, "Total"]]
    path = workbook(tmp_path / "book.xlsx", Notes=[["Prepared for the board"]], Data=rows, Empty=[])
    with pytest.warns(fc.FastcredWarning, match="sheet 'Data' .* totals"):
        fit = price(path, period="year", grain="year")
    assert fit.premiums.equals(price(BOOK, period="year").premiums)
    assert (fit.inputs[0]["read_as"]["sheet"], fit.inputs[0]["read_as"]["header"]) == ("Data", 4)


def test_a_number_in_a_cell_is_never_in_doubt(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=[["policy", "loss"], *([at // 2, 1.125 + at] for at in range(4))])
    assert price(path, weight=None).premiums["mean"].to_pylist() == [1.625, 3.625]


def test_an_error_in_a_cell_is_no_missing_loss(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=[*ROWS[:3], [1, 2020, 1, "#DIV/0!"], [1, 2021, 1, "#N/A"], *ROWS[3:]])
    fit, _ = heard(price, path, options=fc.Options(missing_loss="zero", max_rejected=1))
    assert pl.DataFrame(fit.rejected)["row", "reason"].rows() == [(3, "loss is not a number")]


def test_the_choice_of_sheet(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Old=ROWS[:30], New=[["policy", "year", "exposure", "los"], *ROWS[30:]])
    with pytest.raises(fc.InputError, match=r"'Old', 'New'. Choose one with sheet"):
        price(path)
    with pytest.raises(fc.InputError, match=r"no sheet 'Olde'.*'Old'"):
        price(fc.Source(path, sheet="Olde"))
    workbook(path, Old=ROWS[:30], New=[ROWS[0], *ROWS[30:]])
    assert price([fc.Source(path, sheet="old"), fc.Source(path, sheet=2)]).premiums.equals(price(BOOK).premiums)
    with pytest.raises(fc.InputError, match="given twice"):
        price([fc.Source(path, sheet="Old"), fc.Source(path, sheet=1)])


def test_a_small_workbook_that_unpacks_to_gigabytes(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 140_000_000)
    with pytest.raises(fc.InputError, match=r"would unpack .* 140 MB"):
        price(path)


def test_one_far_cell(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "book.xlsx", data=ROWS))
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(fc.InputError, match="1,048,576 rows by 16,384 columns"):
        price(path)


def content(kind, book, folder):
    if kind == "xlsx":
        return workbook(folder / "~$book.xlsx", data=[book.columns, *book.rows()]).read_bytes()
    write = {"parquet": book.write_parquet, "arrow": book.write_ipc, "arrows": book.write_ipc_stream}[kind]
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "arrow", "arrows"])
def test_a_broken_file_among_good_ones_fails_the_run_by_name(tmp_path, kind):
    rest = content(kind, BOOK[20:].cast({"policy": pl.Int32}).rename(str.upper)[:, ::-1], tmp_path)
    saved(tmp_path, content(kind, BOOK[:20], tmp_path), f"a.{kind}")
    saved(tmp_path, rest, f"b.{kind}")
    saved(tmp_path, "", f"~$b.{kind}")
    assert price(tmp_path).premiums.equals(price(BOOK).premiums)
    for broken in (rest[:-8], rest[: len(rest) // 2], b"", b"\x07" * len(rest), rest[:9] + rest[300:]):
        saved(tmp_path, broken, f"b.{kind}")
        with pytest.raises(fc.InputError, match=f"b.{kind}"):
            price(tmp_path)


def test_text_that_is_named_xls(tmp_path):
    assert price(saved(tmp_path, text(separator="\t"), "book.xls")).premiums.equals(price(BOOK).premiums)


def test_small_tables_go_through_the_same_reader(tmp_path):
    cells, volume = random_increments(1)
    rows, volumes = frame(cells), dict(enumerate((volume * 100).round(2).tolist(), 2001))
    table = [["Premiums"], ["Origin", "Earned"], *volumes.items(), [], ["Total", round(sum(volumes.values()), 2)]]
    expected = reserve(rows, "cape-cod", False, volume=volumes).totals
    for path in (saved(tmp_path, text(spelt(european, table), ";")), workbook(tmp_path / "premium.xlsx", data=table)):
        with pytest.warns(fc.FastcredWarning, match="totals"):
            assert reserve(rows, "cape-cod", False, volume=str(path)).totals.equals(expected)
    factors = saved(tmp_path, text([["Development", "Factor"], [12, "1,5"], [24, "1,125"]], ";"))
    ours, given = (reserve(rows, fc.ChainLadder(factors=one), False).totals for one in (factors, [1.5, 1.125]))
    assert ours["reserve"] == given["reserve"]


def test_renewals_and_tariffs_go_through_the_same_reader(tmp_path):
    book = BOOK.with_columns(rate=pl.col("exposure") * 300)
    rows = spelt(european, [["POLICY", "Year", "Exposure", "Loss", "Rate"], *book.rows()])
    path = saved(tmp_path, text([*rows, []], ";"))
    fits = [
        price(data, prior="rate", loading=fc.VarianceLoading(0.1))
        for data in (path, book.with_columns(pl.col("rate").round(2)))
    ]
    assert fits[0].premiums.equals(fits[1].premiums)
    assert (
        fits[0].predict(path)["loaded_premium"]
        == fits[1].predict(book.with_columns(pl.col("rate").round(2)))["loaded_premium"]
    )
    tariffs = [fc.glm(data, loss="loss", factors="year", numeric="exposure", family="gamma") for data in (path, book)]
    assert tariffs[0].predict(path, into="own")["own"] == tariffs[1].predict(book, into="own")["own"]


def test_a_result_as_a_workbook(tmp_path):
    keys = {
        "policy": pl.format("=1+{}", "policy"),
        "id": pl.col("policy") + 2**60,
        "day": pl.date(2020, 1, pl.col("policy") + 1),
        "time": pl.datetime(2020, 1, 1, pl.col("policy"), time_zone="Europe/Oslo"),
        "odd": pl.col("policy") % 2 == 1,
        "share": (pl.col("policy") / 4).cast(pl.Decimal(6, 2)),
    }
    book = BOOK.with_columns(**keys)
    fit, _ = heard(fc.hachemeister, book, risk=list(keys), loss="loss", period="year", options=LENIENT)
    fit.write(tmp_path / "out", "xlsx")
    loaded = fc.load(tmp_path / "out")
    assert all(getattr(loaded, name).equals(getattr(fit, name)) for name in ("premiums", "structure", "coefficients"))
    cells = openpyxl.load_workbook(tmp_path / "out" / "result.xlsx")["premiums"][2]
    assert [(one.value, one.data_type) for one in cells[:2]] == [("=1+0", "s"), (str(2**60), "s")]
    assert (cells[2].is_date, cells[-1].value) == (True, fit.premiums[-1][0].as_py())


@pytest.mark.parametrize(
    ("table", "message"),
    [({"policy": pa.nulls(1 << 20, pa.int8())}, "1,048,576 rows"), ({"policy": ["x" * 40_000]}, "32,767 characters")],
)
def test_what_a_sheet_cannot_hold_is_refused(tmp_path, table, message):
    fit = price(BOOK)
    fit.write(tmp_path / "out", "xlsx")
    with pytest.raises(fc.InputError, match=message):
        fc.Fit({"premiums": pa.table(table)}, fit.rows, fit.settings, []).write(tmp_path / "out", "xlsx")
    assert fc.load(tmp_path / "out").premiums.equals(fit.premiums)
