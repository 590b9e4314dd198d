"""Accents and digits that can be coded in more than one way."""

import polars as pl
import pytest

import fastcred as fc
from runoff import frame, random_increments, reserve
from saving import BOOK, ROWS, european, saved, spelt, text, workbook
from support import LENIENT, price

COMPOSED, DECOMPOSED = "Caf\xe9", "Cafe\u0301"
PAID = frame(random_increments(0)[0].round(2))
MIXED = PAID.with_columns(line=pl.when(pl.col("age") % 2 == 0).then(pl.lit(COMPOSED)).otherwise(pl.lit(DECOMPOSED)))
FULL_WIDTH = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
ARABIC = {ord("0") + digit: 0x660 + digit for digit in range(10)} | {ord("."): 0x66B}


@pytest.mark.parametrize("form", ["csv", "utf-16", "xlsx", "folders"])
def test_a_key_is_one_key_however_its_accent_was_typed(tmp_path, form):
    rows, path = [MIXED.columns, *MIXED.rows()], tmp_path
    if form == "folders":
        for at, ((line,), part) in enumerate(MIXED.partition_by("line", as_dict=True, include_key=False).items()):
            (tmp_path / str(at) / f"line={line}").mkdir(parents=True)
            part.write_parquet(tmp_path / str(at) / f"line={line}" / "0.parquet")
    elif form == "xlsx":
        path = workbook(tmp_path / "paid.xlsx", paid=rows)
    else:
        path = saved(tmp_path, text(rows).encode("utf-8" if form == "csv" else form))
    expected = reserve(PAID.with_columns(line=pl.lit(COMPOSED)), cumulative=False, by="line")
    assert reserve(path, cumulative=False, by="line").totals.to_pylist() == expected.totals.to_pylist()


def test_typed_text_stays_to_the_byte_with_a_warning():
    rows = BOOK.with_columns(policy=pl.col("policy").cast(pl.String).replace({"1": COMPOSED, "2": DECOMPOSED}))
    with pytest.warns(fc.FastcredWarning, match="only in the coding of accents"):
        assert price(rows).premiums.num_rows == BOOK["policy"].n_unique()


def test_a_renewal_finds_its_risk_in_either_coding():
    fit = price(BOOK.with_columns(policy=pl.format(DECOMPOSED + " {}", "policy")))
    found = fit.predict(pl.DataFrame({"policy": [f"{COMPOSED} 0", f"{DECOMPOSED} 0"]}))["premium"]
    assert found.to_pylist() == [fit.premiums["premium"][0].as_py()] * 2


@pytest.mark.parametrize(
    "spell",
    [
        lambda number: str(number).translate(FULL_WIDTH),
        lambda number: f"{number:,.2f}".translate(FULL_WIDTH),
        lambda number: european(number).translate(FULL_WIDTH),
        lambda number: str(number).translate(ARABIC),
    ],
)
def test_digits_of_other_scripts(tmp_path, spell):
    rows = [ROWS[0], *([row[0], str(row[1]).translate(FULL_WIDTH), *row[2:]] for row in spelt(spell)[1:])]
    assert price(saved(tmp_path, text(rows, ";")), period="year").premiums == price(BOOK).premiums


def test_a_superscript_is_no_digit(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="loss is not a number"):
        price(saved(tmp_path, text([*ROWS, [1, 2030, 1, "10²"]])), options=LENIENT)


def test_a_key_in_full_width_digits_beside_the_same_in_plain_ones(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="width of characters"):
        price(saved(tmp_path, text([*ROWS, ["1".translate(FULL_WIDTH), 2030, 1, 1]])))
