"""A user's column may have any name of ours. It keeps the name, ours takes a prefix, and no figure changes."""

import re

import polars as pl
import pytest

import fastcred as fc
from fastcred.jobs.explain import explain
from nightly import Night
from policies import policies
from support import close, values

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
ROWS = policies(size=400).with_columns(broker=pl.int_range(400) % 9, premium=pl.col("exposure") * pl.col("age") / 99)
ROLES = ("fuel", "zone", "broker", "age", "size", "exposure", "claims", "premium")
OURS = (
    *("term", "level", "kind", "relativity", "weight", "status", "coefficient", "value", "settings", "linear"),
    *("band", "expected", "actual", "column", "mean", "rate", "intercept", "finding", "power", "factor", "gini"),
)


def tables_of(names, folder):
    """Every table of a tariff, its product, rating table and validation, with these names for the usual ones."""
    rows = ROWS.rename(names)
    fuel, zone, broker, age, size, exposure, claims, premium = (names.get(role, role) for role in ROLES)
    model = {"loss": claims, "weight": exposure, "by": fuel}
    tariff = fc.glm(rows, **model, monotone={zone: "increasing"}, splines={age: 3}, numeric=size, credibility=broker)
    product = tariff * fc.glm(rows, **model, bands={age: [40]}) * 2
    product.write_table(folder / "rates.csv")
    validation = product.validate(rows, against=premium, against_per="row")
    for result in (tariff, product, validation):
        assert repr(result)
        assert result.plot().titles
    read_back = fc.Tariff.from_table(folder / "rates.csv")
    tables = [table for result in (tariff * 3, product, validation) for table in result._tables.values()]
    return [pl.DataFrame(table) for table in (*tables, product.rating_table, read_back.predict(rows.drop(premium)))]


@pytest.fixture(scope="module")
def usual_tables(tmp_path_factory):
    return tables_of({}, tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize("first", range(len(OURS)))
def test_renaming_the_columns_changes_no_figure(first, tmp_path, usual_tables):
    names = dict(zip(ROLES, (OURS * 2)[first:], strict=False))
    for renamed, usual in zip(tables_of(names, tmp_path), usual_tables, strict=True):
        for column, usual_column in zip(renamed, usual, strict=True):
            assert re.sub("^fastcred_", "", column.name) in (usual_column.name, names.get(usual_column.name))
            if column.dtype.is_numeric():
                assert column.equals(usual_column)
        if usual.columns[0] == "fuel":
            assert renamed[names["fuel"]].equals(usual["fuel"])


def test_a_column_named_rate_stays_the_users(tmp_path):
    rows = ROWS.rename({"exposure": "rate"}).with_row_index("policy")
    model = {"loss": "claims", "weight": "rate", "factors": "zone"}
    rated = fc.glm(rows, **model).predict(rows)
    assert rated.column_names == [*rows.columns, "fastcred_rate"]
    night = Night(tmp_path).add("1.parquet", rows)
    night.plan(None, glm={"data": "book", **model}, renewals={"data": "book"}).run()
    _, steps = explain(night.out, ["0"])
    close(values(steps, "amount")[-1], values(rated, "fastcred_rate")[0])


def test_a_job_starts_from_the_coefficients_of_portfolios_named_level(tmp_path):
    night = Night(tmp_path).add("1.parquet", ROWS.rename({"fuel": "level"}))
    model = {"data": "book", "loss": "claims", "weight": "exposure", "factors": "zone"}
    first, second = (night.plan(None, {"report": True}, glm=model | {"by": "level"}).run().glm for _ in range(2))
    close(values(second.coefficients, "relativity"), values(first.coefficients, "relativity"), 1e-6)
    assert night.plan(None, glm=model).run().glm.coefficients.num_rows == 5
