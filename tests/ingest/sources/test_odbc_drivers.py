"""What the ODBC drivers of other databases than PostgreSQL give, from a stand-in for the driver."""

import datetime as dt

import arrow_odbc
import pyarrow as pa
import pytest

import fastcred as fc
from support import price

STRUCTURE = {"collective": 1, "within": 1, "between": 1}


class OtherDatabase:
    """Has one table, with the `described` types. It gives its `values` in the types that the caller asks for."""

    def __init__(self, described, values):
        self.described, self.values = described, values

    def read_arrow_batches(self, sql, map_schema=None, **limits):
        if sql != "select * from book":
            raise RuntimeError("Incorrect syntax")
        return pa.table(self.values, map_schema(pa.schema(self.described))).to_batches()


def read_from(monkeypatch, database):
    monkeypatch.setattr(arrow_odbc, "connect", lambda *arguments, **settings: database)
    return price(fc.Query("select * from book", odbc="DSN=other"), weight=None, structure=STRUCTURE)


@pytest.mark.parametrize(
    ("written", "keys"),
    [
        ([".00", "1.00", "-2.00"], [-2, 0, 1]),
        (["0.", "10.", "-.00"], [0, 10]),
        (["+000.00", " 007.00", "100"], [0, 7, 100]),
        ([".00", ".50", "-,25"], ["-0.25", "0", "0.50"]),
    ],
)
def test_decimals_however_a_driver_writes_them(monkeypatch, written, keys):
    described = dict.fromkeys(["policy", "loss"], pa.decimal128(9, 2))
    fit = read_from(monkeypatch, OtherDatabase(described, {"policy": written, "loss": [".00", ".50", "2."]}))
    assert (fit.premiums["policy"].to_pylist(), fit.rows.used) == (keys, 3)
    assert sum(risk["mean"] * risk["weight"] for risk in fit.premiums.to_pylist()) == 2.5


def test_a_timestamp_with_seven_decimals_may_lie_in_9999(monkeypatch):
    values = {"policy": [dt.datetime(9999, 12, 31)], "loss": [1]}
    fit = read_from(monkeypatch, OtherDatabase({"policy": pa.timestamp("ns"), "loss": pa.int64()}, values))
    assert fit.premiums["policy"].to_pylist() == values["policy"]
