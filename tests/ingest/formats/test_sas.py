import datetime as dt

import polars as pl
import pyreadstat
import pytest

import fastcred as fc
from saving import BOOK, heard
from support import LENIENT, price
from terms import experience, rows

WRITERS = {
    "plain.sas7bdat": pyreadstat.write_sas7bdat,
    "compressed.sas7bdat": lambda *own, **more: pyreadstat.write_sas7bdat(*own, row_compress=True, **more),
    "5.xpt": lambda *own, **more: pyreadstat.write_xport(*own, file_format_version=5, **more),
    "8.xpt": pyreadstat.write_xport,
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def saved(frame, **more):
        WRITERS[request.param](frame, tmp_path / request.param, **more)
        return tmp_path / request.param

    return saved


@pytest.mark.parametrize("cells", [4 * 7, 4 * len(BOOK), 1 << 20])
def test_rows_in_runs_with_integer_keys(save, cells, monkeypatch):
    for name in ("RUN_CELLS", "TRANSPORT_RUN_CELLS"):
        monkeypatch.setattr(f"fastcred.ingest.formats.sas.{name}", cells)
    path = save(BOOK.rename(str.upper).with_columns(other=pl.lit("x" * 80)))
    assert price(path, period="year").premiums == price(BOOK).premiums


def test_dates_by_their_formats(save):
    first, last = ((day - dt.date(1960, 1, 1)).days for day in (dt.date(2024, 1, 1), dt.date(2024, 12, 31)))
    terms = pl.DataFrame({"policy": ["A"], "start": [first], "end": [last * 86400.0 + 86399], "written": [5.0]})
    claims = pl.DataFrame({"policy": ["A"], "day": ["2024-12-31"], "paid": [1]})
    for start in ("DATE9.", "EURDFDD10.", "YYMMDDN8.", "NLDATE20."):
        book = experience(save(terms, variable_format={"start": start, "end": "DATETIME20."}), claims)
        assert rows(book, "period", "exposure", "loss") == [(2024, 1, 1)]


def test_missing_values(tmp_path):
    book = BOOK.cast({"policy": pl.String}).to_pandas().astype({"loss": object})
    book.loc[0, "loss"], book.loc[1, "loss"], book.loc[2, "policy"] = "A", None, ""
    pyreadstat.write_sas7bdat(book, tmp_path / "book.sas7bdat", missing_user_values={"loss": ["A"]})
    fit, _ = heard(price, tmp_path / "book.sas7bdat", options=LENIENT)
    assert fit.rejected["reason"].to_pylist() == ["missing loss", "missing loss", "missing key"]


def test_encodings(save):
    book = BOOK.with_columns(policy=pl.format("Zürich {}", "policy"))
    path, expected = save(book), price(book).premiums
    assert price(path).premiums == expected
    content = bytearray(path.read_bytes().replace("Zürich".encode(), "Züricht".encode("cp1252")))
    path.write_bytes(content)
    assert price(fc.Source(path, encoding="cp1251")).premiums["policy"][0].as_py() == "Zьricht 0"
    if path.suffix == ".xpt":
        fit, said = heard(price, path)
        assert (fit.premiums["policy"][0].as_py(), "Windows-1252" in said) == ("Züricht 0", True)
    else:
        with pytest.raises(fc.InputError, match="Set encoding"):
            price(path)
        content[70] = 62  # the header now says Windows-1252
        path.write_bytes(content)
        assert price(path).premiums["policy"][0].as_py() == "Züricht 0"


@pytest.mark.parametrize("kept", [0.001, 0.6, 0.9])
def test_a_file_that_is_cut_short(save, kept):
    path = save(pl.concat([BOOK] * 300))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size) | 1])
    with pytest.raises(fc.InputError, match=f"{path.name}.*cut short"):
        price(path)


def test_a_folder_of_sas_files_and_one_with_their_exports(save):
    folder = save(BOOK).parent
    assert price(folder).premiums == price(BOOK).premiums
    BOOK.write_parquet(folder / "book.parquet")
    with pytest.warns(fc.FastcredWarning, match="not read"):
        assert price(folder).rows.read == len(BOOK)


@pytest.mark.parametrize(
    ("encoding", "letter"),
    [("latin-1", "ü"), ("Latin_1", "ü"), ("iso8859_15", "€"), ("koi8_r", "ж"), ("mac_roman", "ü"), ("1250", "ř")],
)
def test_an_encoding_by_any_of_pythons_names(save, encoding, letter):
    path = save(BOOK.with_columns(policy=pl.format("Z~rich {}", "policy")))
    path.write_bytes(path.read_bytes().replace(b"Z~rich", f"Z{letter}rich".encode(encoding)))
    assert price(fc.Source(path, encoding=encoding)).premiums["policy"][0].as_py() == f"Z{letter}rich 0"


def library(path, version, header_bytes_dropped=240, **frames):
    """A transport file with several data sets. Only the first brings the library's header, unless none is dropped."""
    content = b""
    for name, frame in frames.items():
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
        content += path.read_bytes()[header_bytes_dropped if content else 0 :]
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(("version", "header_bytes_dropped"), [(5, 240), (8, 240), (5, 0)])
@pytest.mark.parametrize("order", [["BOOK", "ZONES"], ["ZONES", "BOOK"]])
def test_of_several_data_sets_the_one_with_the_columns_is_read(tmp_path, version, header_bytes_dropped, order):
    frames = {"BOOK": BOOK, "ZONES": pl.DataFrame({"zone": ["north", "south"], "rate": [1.0, 2.0]})}
    path = library(tmp_path / "all.xpt", version, header_bytes_dropped, **{name: frames[name] for name in order})
    fit = price(path)
    assert (fit.rows, fit.premiums) == (price(BOOK).rows, price(BOOK).premiums)
    assert fit.inputs[0]["read_as"] == {"data_set": "BOOK"}


def test_data_sets_that_are_alike_are_chosen_with_sheet(tmp_path):
    path = library(tmp_path / "all.xpt", 5, OLD=BOOK[:31], NEW=BOOK[31:])
    with pytest.raises(fc.InputError, match=r"all.xpt' has the data sets 'OLD', 'NEW'. Choose one with sheet"):
        price(path)
    with pytest.raises(fc.InputError, match=r"no data set 'NEWS'.*'NEW'"):
        price(fc.Source(path, sheet="NEWS"))
    assert price([fc.Source(path, sheet="old"), fc.Source(path, sheet=2)]).premiums == price(BOOK).premiums
    with pytest.raises(fc.InputError, match=r"data set 'OLD' .* given twice"):
        price([fc.Source(path, sheet="old"), fc.Source(path, sheet=1)])
