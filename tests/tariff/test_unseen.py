"""Values that a tariff has not seen: what they get, and that they are counted and named."""

import json
import warnings

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from databases import in_duckdb, in_sqlite
from nightly import Night
from ordered_factors import KINDS, NUMBERS, RISING, book, example
from policies import glm, policies, rates
from support import close, values

quiet = pytest.mark.filterwarnings("ignore:.*(priced as new|not fitted|not be fitted):fastcred.FastcredWarning")
ROWS = policies().with_row_index("row").with_columns(policy=pl.col("row") % 50)
PETROL = (ROWS["fuel"] == "petrol").sum()


def table_of(*rows, **settings):
    rows = [("base rate", "base", None, 100.0), *rows]
    table = pl.DataFrame(rows, ["term", "kind", "level", "relativity"], orient="row")
    return table.with_columns(settings=pl.lit(json.dumps(settings)))


@quiet
@pytest.mark.parametrize("kind", KINDS)
def test_an_unseen_value_of_an_ordered_factor_takes_its_neighbours_rate(kind, tmp_path):
    tariff, new, neighbours = example(kind)
    expected = rates(tariff, neighbours)
    assert len(set(expected)) == 3
    variants = [tariff, tariff * 1, tariff * fc.Tariff.from_table(table_of(unseen="base")) / 100]
    for format in ("parquet", "csv", "xlsx"):
        tariff.write(tmp_path / format, format)
        variants.append(fc.load(tmp_path / format))
    for name in ("rates.csv", "rates.xlsx"):
        tariff.write_table(tmp_path / name)
        variants.append(fc.Tariff.from_table(tmp_path / name))
    variants[-1].write(tmp_path / "table")
    for variant in [*variants, fc.load(tmp_path / "table")]:
        close(rates(variant, new), expected)
    for database in (in_duckdb, in_sqlite):
        close(np.ravel(database(tariff.to_sql(), new)), expected)
    with pytest.raises(fc.InputError, match="no rate for 'step'"):
        tariff.predict(new, unseen="error")


@quiet
def test_a_word_among_ordered_numbers_gets_the_base():
    tariff, _, neighbours = example("numbers as text")
    rows = neighbours[:2].with_columns(step=pl.Series(["n/a", ""]))
    for got in (rates(tariff, rows), *(np.ravel(run(tariff.to_sql(), rows)) for run in (in_duckdb, in_sqlite))):
        close(got, rates(tariff, neighbours[-2:].with_columns(step=pl.lit("100"))))


@quiet
def test_a_prior_rates_by_the_neighbour_in_the_fit_and_after_loading(tmp_path):
    tariff, new, neighbours = example("integers")
    rows = book(NUMBERS).with_columns(policy=pl.int_range(60) // 10)
    arguments = {"risk": "policy", "loss": "claims", "weight": "exposure", "prior": tariff}
    fc.buhlmann_straub(rows.with_columns(pl.col("step") + 5), **arguments).write(tmp_path)
    expected = fc.buhlmann_straub(rows, **arguments).predict(neighbours.with_columns(policy=1))
    close(values(fc.load(tmp_path).predict(new.with_columns(policy=1)), "premium"), values(expected, "premium"))


@quiet
@pytest.mark.filterwarnings("ignore:Frequency times severity may not")
def test_each_ordered_part_of_a_product_keeps_its_own_neighbours():
    frequency, new, _ = example("integers")
    other_levels = book(pl.Series([0, 70, 0, 150, 0, 250]))
    severity = fc.glm(other_levels, loss="amount", weight="claims", family="gamma", unseen="base", **RISING)
    rows = pl.concat([new[:-1], new[:-1].with_columns(pl.col("step") + 1)])
    close(rates(frequency * severity, rows), rates(frequency, rows) * rates(severity, rows))


@quiet
def test_outside_the_bands_of_a_table():
    rows = pl.DataFrame({"row": range(4), "age": [17, 20, 95, None]})
    young, old = ("age", "band", "[18, 25)", 1.5), ("age", "band", "[70, 90)", 1.2)
    scale = fc.Tariff.from_table(table_of(young, ("age", "band", "[25, 70)", 1.0), old, unseen="base"))
    loading = fc.Tariff.from_table(table_of(young, unseen="base"))
    fitted = glm(ROWS, factors=[], bands={"age": [40]}, unseen="base")
    curve = table_of(("age", "curve", "[20, 30)", 2.0), unseen="base").with_columns(
        linear=pl.Series([None, 0.1]), quadratic=0.0, cubic=0.0
    )
    for tariff, known, expected in (
        (scale, rows, [150, 150, 120, 100]),
        (loading, rows, [100, 150, 100, 100]),
        (fitted * scale, rows[:3], rates(fitted, rows[:3]) * [150, 150, 120]),
        (fc.Tariff.from_table(curve), rows[:3], [200, 200, 200 * np.e]),
    ):
        close(rates(tariff, known), expected)
        close(np.ravel(in_duckdb(tariff.to_sql(), known)), expected)


def mistyped(**model):
    table = pl.DataFrame(glm(ROWS, unseen="base", **model).rating_table)
    return table.with_columns(pl.col("^level.*$").replace("petrol", "petorl"))


def only_warning(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    [text] = [str(warning.message) for warning in caught if "credibility takes" not in str(warning.message)]
    return text


@pytest.mark.parametrize(
    "use",
    [
        lambda tariff: tariff.predict(ROWS),
        lambda tariff: tariff.validate(ROWS),
        lambda tariff: glm(ROWS).validate(ROWS, against=tariff),
        lambda tariff: tariff.rebalance(ROWS),
        lambda tariff: fc.buhlmann_straub(ROWS, risk="zone", loss="amount", weight="exposure", prior=tariff * 0.5),
        lambda tariff: fc.buhlmann_straub(
            ROWS, risk="zone", period="year", loss="amount", weight="exposure", prior=tariff * 0.5
        ),
    ],
)
def test_a_mistyped_level_is_counted_once_over_all_batches_and_passes(use, monkeypatch):
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 400)
    tariff = fc.Tariff.from_table(mistyped(interactions=["zone:fuel"]))
    text = only_warning(lambda: use(tariff))
    assert f"{PETROL} of 1,500 rows are priced as new. The tariff lacks the 'fuel' of {PETROL} rows: 'petrol'" in text
    assert ("No row has the tariff's 'petorl'" in text, "'zone'" in text) == (True, False)


def test_rows_without_a_rate_are_named_too():
    text = only_warning(lambda: fc.Tariff.from_table(mistyped()).predict(ROWS, unseen="null"))
    assert text.startswith(f"{PETROL} of 1,500 rows get no rate")
    assert "'petrol'" in text


def test_a_job_records_the_warning(tmp_path):
    night = Night(tmp_path).add("1.parquet", ROWS)
    mistyped().write_csv(tmp_path / "rates.csv")
    with pytest.warns(fc.FastcredWarning, match="'petorl'"):
        result = night.plan(None, glm={"load": "rates.csv"}, renewals={"data": "book"}).run()
    assert "priced as new" in result.settings["job"]["warnings"][0]


HEADER = "term,kind,level,relativity,term_2,kind_2,level_2,term_3,kind_3,level_3,linear,settings\n"


def typed(tmp_path, *lines):
    lines = [line + "," * (HEADER.count(",") - line.count(",")) for line in lines]
    (tmp_path / "rates.csv").write_text(HEADER + "\n".join(lines))
    return fc.Tariff.from_table(tmp_path / "rates.csv")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["zone,base,1,100"], "Row 1 .* is the base rate, which has no level"),
        (["base rate,base,,100,fuel,level,petrol"], "Row 1 .* has no term_2"),
        (["b,base,,1", "age,slope,,1.1,,,,,,,0.2"], "Row 2 .* only the kind 'curve' uses"),
        (["b,base,,1", "a,level,x,2,b,level,y", "b,level,y,3,a,level,x"], "Row 3 .* term and level of row 2"),
        (["b,base,,1,,,,,,,,{}", 'a,level,x,2,,,,,,,,"{""unseen"": ""base""}"'], "Row 2 .* other settings"),
        (['b,base,,1,,,,,,,,"{""ordered"": [""a""]}"'], "'ordered' in the settings"),
    ],
)
def test_no_cell_of_a_rating_table_is_passed_over(lines, message, tmp_path):
    with pytest.raises(fc.InputError, match=message):
        typed(tmp_path, *lines)


def test_an_interaction_is_one_term_however_its_rows_are_written(tmp_path):
    tariff = typed(tmp_path, "b,base,,1", "a,level,x,2,b,level,y", "b,level,z,3,,,,a,level,x")
    close(rates(tariff, pl.DataFrame({"a": "x", "b": ["y", "z"]})), [2, 3])


def test_a_row_or_portfolio_that_would_never_be_used_is_named(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="Row 3 .* 'Petrol', which is that of row 2"):
        typed(tmp_path, "b,base,,1", "fuel,level,petrol,2", "fuel,level,Petrol,3")
    loadings = pl.DataFrame({"fuel": ["diesel", "petorl"]}).join(table_of(), how="cross")
    with pytest.warns(fc.FastcredWarning, match="portfolios 'petrol', 'petorl' of 'fuel'"):
        glm(ROWS, factors="zone", by="fuel") * fc.Tariff.from_table(loadings)
