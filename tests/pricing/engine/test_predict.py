import datetime as dt
from decimal import Decimal

import polars as pl
import pytest

import fastcred as fc
from support import price, random_book


def known(fit):
    return fit.premiums["premium"].to_pylist(), fit.structure["collective"].to_pylist()


@pytest.mark.parametrize("dtype", [pl.Int64, pl.UInt8, pl.Float64, pl.String, pl.Decimal(9, 2)])
def test_rows_come_back_in_order_with_unseen_risks(dtype):
    fit = price(random_book())
    premium, [collective] = known(fit)
    rows = pl.DataFrame({"note": list("abcd"), "policy": [5, 99, 0, 5]}).cast({"policy": dtype})
    priced = fit.predict(rows)
    assert priced["premium"].to_pylist() == [premium[5], collective, premium[0], premium[5]]
    assert pl.DataFrame(priced).drop("premium").equals(rows)
    assert fit.predict(rows.clear()).num_rows == 0


def test_each_portfolio_has_its_own_collective():
    book = random_book().with_columns(line=pl.format("L{}", pl.col("policy") // 6).cast(pl.Categorical))
    fit = price(book, by="line")
    premium, collective = known(fit)
    rows = pl.DataFrame({"line": ["L1", "L0", "L1", "L9", "L0", None], "policy": [7, 7, 50, 7, None, 1]})
    with pytest.warns(fc.FastcredWarning, match="3 of 6 rows.*row 4"):
        priced = fit.predict(rows)
    assert priced["premium"].to_pylist() == [premium[7], *collective, None, None, None]


def test_renewals_from_csv(tmp_path):
    fit = price(random_book().with_columns(pl.col("policy").cast(pl.String).str.zfill(3)))
    premium, [collective] = known(fit)
    (tmp_path / "renewals.csv").write_text("policy,exposure,zip\n007,0.5,01234\n7,2,99\n")
    with pytest.warns(fc.FastcredWarning, match="'7' against '007'"):
        priced = fit.predict(tmp_path / "renewals.csv")
    assert priced.to_pydict() == {
        "policy": ["007", "7"],
        "exposure": [0.5, 2],
        "zip": ["01234", "99"],
        "premium": [premium[7], collective],
    }
    with pytest.raises(fc.InputError, match="'007'"):
        fit.predict(pl.DataFrame({"policy": [7]}))


def test_no_column_is_overwritten():
    fit, rows = price(random_book()), pl.DataFrame({"policy": [1], "premium": [5.0]})
    with pytest.raises(fc.InputError, match="into="):
        fit.predict(rows)
    assert fit.predict(rows, into="rate").column_names == ["policy", "premium", "rate"]
    with pytest.raises(fc.InputError, match="Did you mean 'policies'"):
        fit.predict(rows.rename({"policy": "policies"}))


@pytest.mark.parametrize(
    ("labels", "written"),
    [
        ([1, 2], "2.0"),
        ([Decimal("1.10"), Decimal("2.20")], "2.2"),
        ([1.5, 2.5], "2.50"),
        ([False, True], "TRUE"),
        ([dt.datetime(2020, 1, 1), dt.datetime(2021, 1, 1)], "2021-01-01"),
        ([dt.date(2020, 1, 1), dt.date(2021, 1, 1)], "2021-01-01T00:00:00"),
    ],
)
def test_a_known_risk_is_found_however_csv_spells_its_type(tmp_path, labels, written):
    fit = price(pl.DataFrame({"policy": labels * 2, "loss": [1, 9, 2, 8], "exposure": 1}))
    (tmp_path / "rows.csv").write_text(f"policy,code\n{written},12E3\n")
    priced = fit.predict(tmp_path / "rows.csv")
    assert priced.select(["code", "premium"]).to_pylist() == [{"code": "12E3", "premium": known(fit)[0][1]}]


def test_a_file_without_one_known_key_is_suspect():
    with pytest.warns(fc.FastcredWarning, match="None of the 30 rows"):
        price(random_book()).predict(pl.DataFrame({"policy": [f"P-{i}" for i in range(30)]}))
