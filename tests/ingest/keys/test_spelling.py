"""Ordinary slips that would otherwise give a premium in silence, or a traceback."""

from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from runoff import frame, reserve
from saving import saved
from support import LENIENT, cli, price, random_book

BOOK = random_book()


def test_globs_keep_the_guards_of_folders(tmp_path):
    for folder in ("2024", "_temporary"):
        (tmp_path / folder).mkdir()
        BOOK.write_parquet(tmp_path / folder / "part.parquet")
    with pytest.warns(fc.FastcredWarning, match=r"not read.*_temporary\W+part.parquet"):
        assert price(f"{tmp_path}/**/*.parquet").rows.read == BOOK.height
    assert price(f"{tmp_path}/_temporary/*.parquet").rows.read == BOOK.height
    done = cli("price", f"{tmp_path}/*/*.parquet", "--risk", "policy", "--loss", "loss", "--out", tmp_path / "out")
    assert (done.returncode, "would be read by the glob" in done.stderr) == (2, True)
    BOOK.write_csv(tmp_path / "2024" / "part.csv")
    with pytest.raises(fc.InputError, match="both Parquet and CSV"):
        price(f"{tmp_path}/2024/*")


@pytest.mark.parametrize(("label", "message"), [("001", "'1', '001'"), ("1.0", "'1', '1.0'"), ("NA", "'NA'")])
def test_a_stray_label_among_numbered_keys(tmp_path, label, message):
    BOOK.write_parquet(tmp_path / "old.parquet")
    (tmp_path / "new.csv").write_text(f"policy,exposure,loss\n{label},1,2\n")
    with pytest.warns(fc.FastcredWarning, match=message):
        assert price([tmp_path / "old.parquet", tmp_path / "new.csv"]).premiums.num_rows == 13


def test_unreadable_losses_are_no_share_of_zero():
    book = BOOK.with_columns(pl.col("loss").cast(pl.String).replace(str(BOOK["loss"][0]), "1 mio"))
    with pytest.warns(fc.FastcredWarning, match="an unknown share of losses"):
        price(book, options=LENIENT)


def test_pandas_bands_and_periods():
    frame = BOOK.to_pandas()
    frame = frame.assign(
        band=pd.cut(frame.policy, [-1, 2, 10, 20]), year=pd.PeriodIndex(frame.year.astype(str), freq="Y")
    )
    fit = price(frame, risk="band", period="year")
    assert fit.premiums["band"].to_pylist() == ["(-1, 2]", "(2, 10]", "(10, 20]"]
    assert price(frame, risk="year").premiums["year"][0].as_py() == "2010"


def test_rare_types():
    expected = price(BOOK).premiums["premium"]
    table = BOOK.to_arrow()
    coded = table.set_column(0, "policy", table["policy"].dictionary_encode())
    assert price(coded).premiums["policy"].type == coded["policy"].type
    assert price(BOOK.cast({"policy": pl.Int128})).premiums["premium"] == expected
    wide = pa.array([Decimal(repr(one)) for one in BOOK["loss"]], pa.decimal256(60, 30))
    assert price(table.set_column(3, "loss", wide)).premiums["premium"] == expected


def test_own_structure_in_every_form(tmp_path):
    book = BOOK.with_columns(line=pl.format("=L{}", pl.col("policy") // 6))
    fit = price(book, by="line")
    fit.write(tmp_path / "out", "csv")
    for structure in (fit, tmp_path / "out" / "structure.csv"):
        assert price(book, by="line", structure=structure).premiums["z"] == fit.premiums["z"]
    (tmp_path / "given.csv").write_text("within,between\n2,.5\n")
    assert price(BOOK, structure=tmp_path / "given.csv").structure["between"].to_pylist() == [0.5]


def test_small_tables_with_remarks_capitals_or_no_rows(tmp_path):
    given = saved(tmp_path, "Within,BETWEEN,Remark\n2,0.5,as agreed in May\n")
    assert price(BOOK, structure=given).premiums == price(BOOK, structure={"within": 2, "between": 0.5}).premiums
    rows, volumes = frame([[1, 2], [3]]), saved(tmp_path, "origin,premium,source\n2001,4,audited\n2002,5,\n")
    assert (
        reserve(rows, "cape-cod", volume=volumes).totals == reserve(rows, "cape-cod", volume={2001: 4, 2002: 5}).totals
    )
    with pytest.raises(fc.InputError, match="table in factors has no rows"):
        reserve(rows, fc.Mack(factors=saved(tmp_path, "development,factor\n")))
