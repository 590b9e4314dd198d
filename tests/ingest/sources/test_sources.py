import polars as pl
import pytest

import fastcred as fc
from support import close, price, random_book, values

BOOK = random_book()


@pytest.mark.parametrize(
    "form", ["lazy", "arrow", "pandas", "indexed", "file", "csv", "folder", "glob", "list", "bare"]
)
def test_every_source_gives_the_same_result(form, tmp_path):
    folder = tmp_path / "parts"
    (folder / "_temporary").mkdir(parents=True)
    BOOK[:20].write_parquet(folder / "a.parquet")
    BOOK[20:].cast({"policy": pl.Int32})[:, ::-1].write_parquet(folder / "b.parquet")
    BOOK.clear().write_parquet(folder / "c.parquet")
    for stray in ("_SUCCESS", ".a.parquet.crc", "_temporary/_started_1"):
        (folder / stray).write_text("not data")
    for name in ("book [1].parquet", "000000_0"):
        BOOK.write_parquet(tmp_path / name)
    BOOK.write_csv(tmp_path / "book.CSV")
    data = {
        "lazy": BOOK.lazy(),
        "arrow": BOOK.to_arrow(),
        "pandas": BOOK.to_pandas().assign(other=object()),
        "indexed": BOOK.to_pandas().set_index(["policy", "year"]),
        "file": tmp_path / "book [1].parquet",
        "csv": str(tmp_path / "book.CSV"),
        "folder": folder,
        "glob": str(folder / "*.parquet"),
        "list": [folder / "a.parquet", str(folder / "b.parquet")],
        "bare": tmp_path / "000000_0",
    }[form]
    assert price(data, period="year").premiums.equals(price(BOOK).premiums)


def test_hive_partitions(tmp_path):
    book = BOOK.with_columns(line=pl.format("fire & theft/{}", pl.col("policy") % 2))
    for (line, year), part in book.partition_by("line", "year", as_dict=True, include_key=False).items():
        folder = tmp_path / f"line={line.replace('/', '%2F')}" / f"year={year}"
        folder.mkdir(parents=True)
        part.write_parquet(folder / "0.parquet")
    fit, expected = (price(data, by="line", period="year").premiums for data in (tmp_path, book))
    assert fit["line"] == expected["line"]
    close(values(fit, "premium"), values(expected, "premium"), 1e-12)


@pytest.mark.parametrize("dtype", [pl.Int8, pl.UInt64, pl.Int128, pl.Float32, pl.Decimal(12, 2), pl.String])
def test_amounts_of_any_type(dtype):
    book = BOOK.with_columns(pl.col("loss", "exposure").ceil().clip(1, 127).cast(pl.Int64))
    assert price(book.cast({"loss": dtype, "exposure": dtype})).premiums.equals(price(book).premiums)


def test_column_names_are_never_patterns():
    book = BOOK.rename({"policy": "*", "loss": "^.*$"})
    assert price(book, risk="*", loss="^.*$").premiums["premium"] == price(BOOK).premiums["premium"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "no rows.*book.csv"),
        (b"policy,loss,exposure\n", "no rows.*book.csv"),
        (b"policy,losses,exposure\n1,2,3\n", "no column 'loss' in .*book.csv.*Did you mean 'losses'"),
        (b"policy;losses;exposure\n1;2,5;3\n", "no column 'loss' in .*book.csv.*Did you mean 'losses'"),
        (b"policy,Loss,LOSS,exposure\n1,2,3,4\n", "two columns named 'Loss', 'LOSS'"),
        (b"policy,loss,loss,exposure\n1,2,3,4\n", "two columns named 'loss'"),
        (b"policy,loss,exposure,note\n1,2,3,x\n1,2,000,3,x\n", "book.csv.*line 3 has more fields"),
        (b"Title\n\npolicy,loss,exposure\n1,2,3\n1,2,000,3\n", "book.csv.*line 5 has more fields"),
        (b'policy,loss,exposure\n1,2,3\n"2,2,3\n3,2,3\n', "book.csv.*line 3 has a quote"),
        (b'policy,loss,exposure\n"1,2,3\n2,2,3\n"3,2,3\n', "book.csv.*line 2 has a quote"),
        (b"policy,exposure,loss\n1,1,2\n2,1", "book.csv.*cut short"),
        (b"policy,exposure,loss\n1,1,2\n2,1\0\0\0\0", "book.csv.*damaged"),
    ],
)
def test_a_bad_csv_is_named_with_its_fault(tmp_path, text, message):
    (tmp_path / "book.csv").write_bytes(text)
    with pytest.raises(fc.InputError, match=message):
        price(tmp_path / "book.csv")


def test_files_that_would_be_lost_or_counted_twice(tmp_path):
    BOOK.write_parquet(good := tmp_path / "good.parquet")
    with pytest.raises(fc.InputError, match="twice"):
        price([tmp_path, good])
    strays = {
        "cut.parquet": (good.read_bytes()[:-20], "cut.parquet"),
        "good.csv": (BOOK.write_csv().encode(), "both Parquet and CSV"),
        "good.csv.bak": (b"", "good.csv.bak.*looks like data"),
    }
    for name, (content, message) in strays.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(fc.InputError, match=message):
            price(tmp_path)
        (tmp_path / name).unlink()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (BOOK.clear(), "no rows"),
        ("nowhere/*.parquet", "No file"),
        ("", "empty"),
        ([], "empty list"),
        ({"policy": [1]}, "not a dict"),
        (BOOK.with_columns(loss=pl.date(2020, 1, 1)), "not numbers"),
        (BOOK.with_columns(policy=pl.concat_list("policy")), "cannot be a key"),
    ],
)
def test_data_that_cannot_be_read(data, message):
    with pytest.raises(fc.InputError, match=message):
        price(data)
