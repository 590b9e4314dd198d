import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile

import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from saving import BOOK, ROWS, european, heard, saved, spelt, text
from support import LENIENT, price

CLEAN = text()
TOTALS = [round(BOOK[name].sum(), 2) for name in ("exposure", "loss")]


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/book.csv", content)
    return file.getvalue()


PACKED = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
}
SAVINGS = {
    "mark": "\ufeff" + text(quoting=csv.QUOTE_ALL),
    **{code: CLEAN.encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"separator {mark!r}": text(separator=mark) for mark in ";\t| "},
    **{f"ends {end!r}": text(end=end) for end in ("\r\n", "\r", "\r\r\n")},
    "mixed ends": CLEAN.replace("\n", "\r", 9).replace("\n", "\r\n", 9),
    "no last end": CLEAN.rstrip(),
    "end of file mark": CLEAN + "\x1a",
    "sep line": "sep=~\r\n" + text(separator="~"),
    "german": text(spelt(european), ";"),
    "german with commas": text(spelt(european)),
    "french": text(spelt(lambda one: european(one).replace(".", "\u202f") + "\xa0€"), ";"),
    "swiss": text(spelt(lambda one: f"CHF {one:,.2f}".replace(",", "'")), ";"),
    "british": text(spelt(lambda one: f" £{one:,.2f} ")),
    "titles": text([["Motor; all regions, 2010 to 2015"], ["Run by:", "pricing"], [], *ROWS]),
    "comments": '# 5" of rain\n' + CLEAN,
    "empty rows": text([*ROWS[:9], [], [""] * 4, *ROWS[9:], *[[""] * 4] * 50]),
    "empty columns": text([["", *row[:2], "", *row[2:], "", ""] for row in ROWS]),
    "trailing separators": text([ROWS[0], *([*row, ""] for row in ROWS[1:])]),
    "names": text([[" POLICY", "Year ", "exposure\xa0", "Loss"], *ROWS[1:]]),
    "spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": text(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "whole numbers as floats": text([ROWS[0], *([*map(float, row)] for row in ROWS[1:])]),
    "years as amounts": text([ROWS[0], *([row[0], f"{row[1]:,}", *row[2:]] for row in ROWS[1:])]),
    "rule": text([ROWS[0], ["----"] * 4, *ROWS[1:]]),
    "joined files": text([*ROWS[:20], ROWS[0], *ROWS[20:]]),
    "lines in a field": text([[*row, 'a "b",\nc'] for row in ROWS]),
    "inches": CLEAN.replace("\n", ',5" pipe\n'),
}


@pytest.fixture(params=["whole", "in blocks"])
def _blocks(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr("fastcred.ingest.formats.decoding.BLOCK_BYTES", 101)
        monkeypatch.setattr("fastcred.ingest.cleaning.totals_rows.TAIL_ROWS", 5)


@pytest.fixture(scope="module")
def expected():
    return price(BOOK, period="year").premiums


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("name", SAVINGS)
def test_each_way_of_saving_gives_the_clean_result(tmp_path, name, expected):
    fit = price(saved(tmp_path, SAVINGS[name]), period="year")
    assert fit.premiums.equals(expected)
    assert (fit.rows.used, fit.rows.rejected) == (BOOK.height, 0)


@pytest.mark.parametrize("suffix", PACKED)
def test_packed_files_are_read_whole_or_not_at_all(tmp_path, suffix, expected):
    packed = PACKED[suffix](text([ROWS[0], *ROWS[20:]]).encode())
    saved(tmp_path, text(ROWS[:20], ";"), "a.csv")
    saved(tmp_path, packed, f"b.csv.{suffix}")
    assert price(tmp_path, period="year").premiums.equals(expected)
    saved(tmp_path, packed[:-30], f"b.csv.{suffix}")
    with pytest.raises(fc.InputError, match=f"b.csv.{suffix}"):
        price(tmp_path)
    saved(tmp_path, CLEAN, "b.csv")
    with pytest.raises(fc.InputError, match="copies of each other"):
        price(tmp_path)


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ([["Total", "", *TOTALS]], "totals: 'Total"),
        ([[], ["Gesamtergebnis", "", "", ""]], "totals"),
        ([["", "Summe:", *TOTALS]], "totals"),
        ([["", "", *TOTALS]], "totals"),
        ([["Total of motor", "all", *TOTALS]], "totals"),
        ([["Portefeuille", "", *TOTALS]], "totals"),
        ([["Total", "", *TOTALS], ["Average", "", 4.2, 500.1], [], ["Source: ledger"]], "a note(.*\n.*totals){2}"),
        ([[], ["(60 rows affected)"]], "a note"),
    ],
)
def test_totals_and_notes_are_reported_and_not_priced(tmp_path, tail, message, expected):
    fit, warnings = heard(price, saved(tmp_path, text(ROWS + tail).rstrip()), period="year")
    assert re.search(message, warnings)
    assert fit.premiums.equals(expected)
    assert fit.rows == (BOOK.height + len(tail), BOOK.height, len(tail), 0)


@pytest.mark.parametrize("labels", [["", ""], ["-", "-"], ["id", "(year)"]])
def test_a_row_of_units(tmp_path, labels, expected):
    with pytest.warns(fc.FastcredWarning, match="Row 1 .* units"):
        fit = price(saved(tmp_path, text([ROWS[0], [*labels, "years", "EUR '000"], *ROWS[1:]])), period="year")
    assert fit.premiums.equals(expected)


def test_a_risk_may_be_called_total(tmp_path):
    rows = [ROWS[0], *([f"firm {row[0]}", *row[1:]] for row in ROWS[1:]), ["Total", 2015, 3.0, 70.0]]
    path = saved(tmp_path, text(rows))
    with pytest.warns(fc.FastcredWarning, match="taken for a key like the others"):
        assert price(path, period="year").premiums.num_rows == 13
    assert price(fc.Source(path, keep_totals=True)).premiums.num_rows == 13
    rows[-1][0] = "Total Fitness Ltd"
    assert price(saved(tmp_path, text(rows))).premiums.num_rows == 13


def test_sums_under_any_new_label_are_totals(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="totals"):
        assert price(saved(tmp_path, text([*ROWS, ["Book 2024", "", *TOTALS]]))).premiums.num_rows == 12


def test_subtotals_do_not_pass_in_silence(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="'Total' in column 'region'"):
        price(
            saved(
                tmp_path, text([["region", *ROWS[0]], *([one, *row] for one in ("North", "Total") for row in ROWS[1:])])
            )
        )
    with pytest.warns(fc.FastcredWarning, match="'3 Total'.*subtotals"):
        price(saved(tmp_path, text([*ROWS[:9], ["3 Total", "", 9.0, 900.0], *ROWS[9:]])))


@pytest.mark.parametrize("twin", ["CAFÉ NORD", "Café\xa0Nord", "Café Nord."])
def test_labels_that_look_alike(tmp_path, twin):
    with pytest.warns(fc.FastcredWarning, match="differ only in case"):
        price(saved(tmp_path, text([ROWS[0], ["Café Nord", 2010, 1, 1], [twin, 2011, 1, 1], *ROWS[1:]])))


def test_code_pages(tmp_path):
    rows = [ROWS[0], *([f"Łódź {row[0]}", *row[1:]] for row in ROWS[1:])]
    path = saved(tmp_path, text(rows).encode("cp1250"))
    with pytest.warns(fc.FastcredWarning, match="Windows-1252.*£ódŸ.*encoding"):
        assert price(path).inputs[0]["read_as"] == {"encoding": "cp1252"}
    assert price(fc.Source(path, encoding="cp1250")).premiums["policy"][0].as_py() == "Łódź 0"
    with pytest.raises(fc.InputError, match="not utf-8 text"):
        price(fc.Source(path, encoding="utf-8"))


@pytest.mark.parametrize("written", ["{:03}", '="{:03}"'])
def test_leading_zeros_stay(tmp_path, written):
    lines = [",".join(map(str, [written.format(row[0]), *row[1:]])) for row in ROWS[1:]]
    fit = price(saved(tmp_path, text(ROWS[:1]) + "\n".join(lines)))
    assert fit.premiums["policy"].to_pylist()[:2] == ["000", "001"]


def test_rejected_rows_count_from_the_header(tmp_path):
    rows = [["Title"], [], *ROWS[:3], [], [1, 2020, 1.0, "#DIV/0!"], [1, 2021, "n/a", 1.0], *ROWS[3:]]
    fit, _ = heard(price, saved(tmp_path, text(rows)), options=LENIENT)
    assert pl.DataFrame(fit.rejected)["row", "reason"].rows() == [(4, "loss is not a number"), (5, "missing weight")]


def test_a_header_and_separator_can_be_given(tmp_path, expected):
    path = saved(tmp_path, text([ROWS[0], ["old layout"], *ROWS], "^"))
    assert price(fc.Source(path, separator="^", header=3), period="year").premiums.equals(expected)


def test_a_file_that_is_one_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.ingest.formats.decoding.LONGEST_LINE", 1 << 20)
    with pytest.raises(fc.InputError, match="a line of more than 1 MB"):
        price(saved(tmp_path, gzip.compress(b"x" * (1 << 22))))


@pytest.mark.parametrize(
    "options",
    [{"separator": ";;"}, {"decimal": "'"}, {"encoding": "hex"}, {"date_format": "dmy"}, {"sheet": 0}, {"wide": "no"}],
)
def test_options_are_checked(options):
    with pytest.raises(fc.InputError, match=next(iter(options))):
        fc.Source("book.csv", **options)
