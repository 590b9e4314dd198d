import datetime as dt
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from support import close, price, random_book, values

BOOK = random_book(risks=4)
LABELS = [
    pl.Series([-128, -1, 0, 127], dtype=pl.Int8),
    pl.Series([-(2**63), 2**53, 2**53 + 1, 2**63 - 1]),
    pl.Series([0, 2**63 - 1, 2**63, 2**64 - 1], dtype=pl.UInt64),
    pl.Series([0, 1, 2**64 - 2, 2**64 - 1], dtype=pl.UInt64),
    pl.Series([" 7", "007", "7", "Zürich, a rather long name"]),
    pl.Series(["1", "10", "2", "3"]),
    pl.Series(["a", "b", "c", "d"], dtype=pl.Categorical),
    pl.Series(["low", "mid", "high", "top"], dtype=pl.Enum(["none", "low", "mid", "high", "top"])),
    pl.Series([-1.5, 0.0, 2.0, 1e18]),
    pl.Series([Decimal(2), Decimal(10), Decimal(10**20), Decimal(10**20 + 1)]),
    pl.Series([dt.date(1969, 1, day) for day in (1, 2, 3, 4)]),
    pl.Series([dt.datetime(2020, 1, 1, hour) for hour in (1, 2, 3, 4)]).dt.replace_time_zone("Europe/Paris"),
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: str(labels.dtype))
@pytest.mark.usefixtures("small_batches")
def test_labels_come_back_sorted_in_their_own_type(labels, tmp_path):
    book = BOOK.with_columns(policy=labels.gather(BOOK["policy"]))
    fit = price(book)
    assert fit.premiums["policy"].to_pylist() == labels.to_list()
    assert fit.premiums["policy"].type == labels.to_arrow().type
    assert fit.premiums["premium"] == price(BOOK).premiums["premium"]
    assert fit.predict(book)["premium"].to_pylist() == values(fit.premiums, "premium")[BOOK["policy"]].tolist()
    for format in ("parquet", "csv"):
        fit.write(tmp_path / "out", format)
        loaded = fc.load(tmp_path / "out").premiums
        assert (loaded.schema, loaded.to_pylist()) == (fit.premiums.schema, fit.premiums.to_pylist())


@pytest.mark.parametrize("kind", [pa.string(), pa.string_view(), pa.dictionary(pa.int32(), pa.string())])
def test_arrow_keys_keep_their_type(kind):
    table = BOOK.drop("policy").to_arrow().append_column("policy", pa.array(map(str, BOOK["policy"]), kind))
    assert price(table).premiums["policy"].type == kind


def test_several_columns_make_a_key():
    book = random_book(risks=24)
    policy = pl.col("policy")
    split = book.with_columns(a=policy >= 12, b=pl.format("b{}", policy // 3 % 4), c=(policy % 3) * 2**40)
    fit = price(split, risk=["a", "b", "c"]).premiums
    assert pl.DataFrame(fit)["a", "b", "c"].equals(split["a", "b", "c"].unique().sort("a", "b", "c"))
    assert fit["premium"] == price(book).premiums["premium"]
    assert price(split, by=["a", "b"], risk="c").structure["risks"].to_pylist() == [3] * 8


@pytest.mark.parametrize(
    ("typed", "labels"), [(["10", "9"], [9, 10]), (["7", "007"], ["007", "7"]), (["NA", "1e3"], ["1e3", "NA"])]
)
def test_csv_keys_stay_as_typed(tmp_path, typed, labels):
    (tmp_path / "a.csv").write_text("r,x\n" + "".join(f"{key},{loss}\n" for key in typed for loss in (1, 2)))
    assert fc.buhlmann_straub(tmp_path / "a.csv", risk="r", loss="x").premiums["r"].to_pylist() == labels


def test_files_may_differ_in_key_type(tmp_path):
    BOOK[:9].write_parquet(tmp_path / "a.parquet")
    BOOK[9:].write_csv(tmp_path / "b.csv")
    fit = price([tmp_path / "a.parquet", tmp_path / "b.csv"])
    assert fit.premiums["policy"].to_pylist() == [0, 1, 2, 3]
    close(values(fit.premiums, "premium"), values(price(BOOK).premiums, "premium"))
    BOOK.cast({"policy": pl.Date}).write_parquet(tmp_path / "c.parquet")
    with pytest.raises(fc.InputError, match=r"Int64 in .*a\.parquet.* but Date in .*c\.parquet"):
        price(tmp_path / "*.parquet")


def test_leading_zeros_that_one_text_file_has_lost_are_warned_of(tmp_path):
    for name, width in (("old.csv", 3), ("saved again.csv", 1)):
        (tmp_path / name).write_text("policy,loss\n" + "".join(f"{at % 5:0{width}},{at}\n" for at in range(15)))
    with pytest.warns(fc.FastcredWarning, match="one number written in several ways"):
        fc.buhlmann_straub(tmp_path, risk="policy", loss="loss")


def test_one_label_with_a_point_and_with_a_comma_is_warned_of(tmp_path):
    (tmp_path / "point.csv").write_text("limit,loss\n1.5,1\n2.5,2\n1.5,3\n")
    (tmp_path / "comma.csv").write_text("limit;loss\n1,5;1\n2,5;2\n1,5;4\n")
    with pytest.warns(fc.FastcredWarning, match="'1,5', '1.5'"):
        fc.buhlmann_straub(tmp_path, risk="limit", loss="loss")
