"""Products, rebalancing, rating tables and SQL. Each must rate as `predict` does."""

import json
import warnings
from functools import cache, partial

import numpy as np
import openpyxl
import polars as pl
import pytest
import sqlglot
from typer.testing import CliRunner

import fastcred as fc
import ordered_factors
import servers
from databases import in_duckdb, in_postgres, in_sqlite
from fastcred.cli.tariff import app
from nightly import Night
from policies import glm, policies, rates
from support import close, values

pytestmark = pytest.mark.filterwarnings("ignore:.*(get no rate|priced as new):fastcred.FastcredWarning")
HOSTILE = [
    "O'Brien",
    'say "hi"',
    "'; DROP TABLE t; --",
    "=1+1",
    "'=quoted",
    "a\\",
    "two\nlines",
    "Zürich 東京",
    "007",
    "7",
    "NA",
    "Total",
    " x ",
    "[1, 2)",
    "%s ?",
    '"quoted"',
    "Cafe\u0301",
    "-1.5",
]
NAME, AGE = "zone\"; --\n'", '=age: "it\'s"'
ROWS = policies(size=4000).with_row_index("row")
ROWS = ROWS.with_columns(
    pl.Series(NAME, HOSTILE)[ROWS["row"] % len(HOSTILE)],
    pl.col("age").alias(AGE),
    petrol=pl.col("fuel") == "petrol",
    day=pl.date("year", 1, 1),
    tenth=pl.col("trials") / 10,
    single=(pl.col("row") % 10 / 10).cast(pl.Float32),
    moment=pl.datetime("year", 1, 1, 12),
    digits=pl.col("zone").cast(pl.String),
    word=(pl.col("row") % 3 == 0).cast(pl.String),
    broker=pl.col("row") % 40,
    mixed=pl.col("claims") * (1 + pl.col("row") % 2),
)
NEW = ROWS[:300].with_columns(
    ROWS[NAME][:300].scatter([0, 1], ["unseen", None]),
    ROWS[AGE][:300].scatter([2, 3, 4, 5, 6], [None, -5, 500, 30, 60]),
    ROWS["broker"][:300].scatter([7, 8], [None, 99]),
    ROWS["year"][:300].scatter(9, 1990),
    ROWS["digits"][:300].scatter(10, "2A"),
)
MODELS = {
    "hostile": {"factors": [NAME, "fuel"], "bands": {AGE: [30, 60]}, "interactions": [(NAME, "fuel"), ("fuel", AGE)]},
    "types": {"factors": ["zone", "petrol", "day", "tenth"], "bands": {"size": 7}},
    "types that text hides": {"by": "single", "factors": ["moment", "digits", "word"]},
    "smooth": {
        "splines": {AGE: 6},
        "numeric": ["size", "trials"],
        "interactions": ["fuel:size", "size:trials"],
        "offset": "shift",
    },
    "credibility": {"loss": "mixed", "credibility": "broker", "family": "quasi-poisson"},
    "portfolios": {
        "by": ["year", "petrol"],
        "factors": "zone",
        "bands": {AGE: 4},
        "penalty": fc.Penalty(0.01, fuse=AGE),
    },
    "flat": {"factors": []},
}
OTHER_LINKS = {
    "logit": {"loss": "renewed", "weight": "trials", "family": "binomial", "splines": {AGE: 4}},
    "identity": {"link": "identity", "numeric": AGE},
    "inverse": {"loss": "size", "family": "gamma", "link": -1, "numeric": AGE},
}


@cache
def tariff_of(name):
    if name == "product":
        return tariff_of("smooth") * glm(
            ROWS, loss="amount", weight="claims", family="gamma", splines={AGE: [40]}, bands={"size": 3}
        )
    return glm(ROWS, **(MODELS | OTHER_LINKS)[name])


@pytest.mark.parametrize("database", [in_duckdb, in_sqlite])
@pytest.mark.parametrize("name", [*MODELS, *OTHER_LINKS, "product"])
def test_sql_rates_as_predict_does(name, database):
    tariff, complete = tariff_of(name), NEW.drop_nulls(AGE).filter(pl.col("year") > 2000)
    close(np.array(database(tariff.to_sql(), ROWS), float)[:, 0], rates(tariff, ROWS), 1e-12)
    close(np.array(database(tariff.to_sql(table="t"), NEW), float)[:, 0], rates(tariff, NEW, unseen="null"), 1e-12)
    if name not in OTHER_LINKS:
        rows = NEW if name == "hostile" else complete
        close(
            np.array(database(tariff.to_sql(unseen="base"), rows), float)[:, 0],
            rates(tariff, rows, unseen="base"),
            1e-12,
        )


@pytest.fixture(scope="module")
def postgres():
    with servers.running(servers.PostgreSQL) as server, server.connect() as connection:
        yield partial(in_postgres, connection)


@pytest.fixture(params=["postgres", "duckdb", "sqlite"])
def rates_in_database(request):
    """Gives a tariff's rates for some rows, from its SQL in one dialect."""
    dialect = request.param
    run = (
        request.getfixturevalue("postgres") if dialect == "postgres" else {"duckdb": in_duckdb}.get(dialect, in_sqlite)
    )
    return lambda tariff, rows, **arguments: np.array(run(tariff.to_sql(dialect=dialect, **arguments), rows), float)[
        :, 0
    ]


@pytest.mark.parametrize("name", [*MODELS, *OTHER_LINKS, "product"])
def test_a_dialect_rates_as_predict_does(name, rates_in_database):
    tariff = tariff_of(name)
    close(rates_in_database(tariff, NEW, table="T"), rates(tariff, NEW, unseen="null"), 1e-12)
    if name not in OTHER_LINKS:
        rows = NEW if name == "hostile" else NEW.drop_nulls(AGE).filter(pl.col("year") > 2000)
        close(rates_in_database(tariff, rows, unseen="base"), rates(tariff, rows, unseen="base"), 1e-12)


@pytest.mark.parametrize(
    ("levels", "stored"),
    [
        ([7, 10], ["7", "10", "2A", "", None]),
        ([7, 10], [7.0, 10.0, 7.5]),
        ([7.0, 10.0], ["7", "10", "x"]),
        ([0.5, 2.0], ["0.5", "0.50", "2", "x"]),
        ([0.5, 2.0], [2, 1, 0]),
        (["7", "10"], [7, 10, 3]),
        (["7", "2A"], [7, 2, 0]),
        (["Zürich", "Cafe\u0301"], ["Zürich", "Zu\u0308rich", "Café", "Zurich", "zürich"]),
    ],
)
def test_levels_meet_a_column_of_another_type_or_coding(levels, stored, rates_in_database):
    tariff = glm(ROWS.with_columns(code=pl.Series(levels)[ROWS["row"] % 2]), factors="code")
    rows = pl.DataFrame({"code": stored}).with_row_index("row")
    with warnings.catch_warnings(action="ignore"):
        close(rates_in_database(tariff, rows), rates(tariff, rows, unseen="null"))


def test_postgres_keeps_leading_zeros_apart(postgres):
    sql = glm(ROWS, factors="zone").to_sql(dialect="postgres")
    assert postgres(sql, pl.DataFrame({"row": [0], "zone": ["001"]})) == [(None,)]


def test_names_are_in_the_case_that_the_database_stores(postgres):
    names = {"zone": "Zone", "fuel": "Order", "year": "Année", "age": "Driver Age"}
    rows = ROWS[:300].rename(names)
    tariff = glm(rows, factors=["Zone", "Order", "Année"], numeric="Driver Age")
    created_without_quotes = rows.rename({name: name.lower() for name in ("Zone", "Order", "Année")})
    close(np.ravel(postgres(tariff.to_sql(dialect="postgres"), created_without_quotes)), rates(tariff, rows))
    close(np.ravel(postgres(tariff.to_sql(dialect="postgres", exact_names=True), rows)), rates(tariff, rows))
    assert all(f'"{name}"' in tariff.to_sql(dialect="snowflake") for name in ("ZONE", "ORDER", "Année", "Driver Age"))
    with pytest.raises(fc.InputError, match="'Zone', 'zone' would be one in this dialect"):
        glm(rows.with_columns(zone="Order"), factors=["Zone", "zone"]).to_sql(dialect="postgres")


@pytest.mark.parametrize("dialect", ["spark", "snowflake", "tsql", "bigquery", "mysql", "oracle", "trino", "redshift"])
def test_other_dialects_read_back_with_every_name_and_level_as_text(dialect):
    tree = sqlglot.parse_one(tariff_of("hostile").to_sql(dialect=dialect, exact_names=True), dialect)
    texts = {node.name for node in tree.find_all(sqlglot.exp.Literal, sqlglot.exp.National)}
    assert set(HOSTILE) <= texts
    assert {column.name for column in tree.find_all(sqlglot.exp.Column)} == {NAME, AGE, "fuel"}


def test_what_a_database_would_miss_in_silence():
    tariff = glm(ROWS.with_columns(town=pl.Series(["Łódź", "a\\\nb", "${x}"])[ROWS["row"] % 3]), factors="town")
    in_sql_server = tariff.to_sql(dialect="tsql")
    assert all(part in in_sql_server for part in ("N'Łódź'", "N'a\\' + N'\nb'", "BIN2"))
    assert r"'a\\\nb'" in tariff.to_sql(dialect="snowflake")
    assert r"'$\{x}'" in tariff.to_sql(dialect="spark")
    in_spark = tariff_of("credibility").to_sql(dialect="spark")
    assert ("AS STRING)" in in_spark, "AS DOUBLE)" in in_spark, "PRECISION" in in_spark) == (True, True, False)
    assert "TRY_CAST" in tariff_of("types").to_sql(dialect="spark")
    with pytest.raises(fc.InputError, match="Did you mean 'postgres'"):
        tariff.to_sql(dialect="postgresql")


def test_a_job_writes_its_sql_in_a_dialect(tmp_path):
    night = Night(tmp_path).add("1.parquet", policies())
    model = {"data": "book", "loss": "claims", "factors": "fuel"}
    result = night.plan(None, {"sql": "rate.sql", "dialect": "tsql"}, glm=model).run()
    assert (tmp_path / "rate.sql").read_text() == result.glm.to_sql(dialect="tsql") + "\n"
    assert CliRunner().invoke(app, ["sql", str(night.out), "--dialect", "tsql"]).stdout.count("N'petrol'") == 1
    with pytest.raises(fc.InputError, match="Name its file"):
        night.plan(None, {"dialect": "tsql"}, glm=model).run()


@pytest.mark.parametrize("kind", ordered_factors.KINDS)
def test_sql_gives_an_unseen_value_of_an_ordered_factor_its_neighbours_rate(kind, rates_in_database):
    tariff, new, neighbours = ordered_factors.example(kind)
    for variant in (tariff, fc.Tariff.from_table(tariff.rating_table)):
        close(rates_in_database(variant, new), rates(tariff, neighbours))
    assert np.isnan(rates_in_database(tariff, new, unseen="error")).any()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("name", [*MODELS, "product"])
def test_a_rating_table_reads_back_as_the_tariff(name, suffix, tmp_path):
    tariff = tariff_of(name)
    tariff.write_table(path := tmp_path / f"rates.{suffix}")
    fc.Tariff.from_table(path).write(tmp_path / "stored")
    back = fc.load(tmp_path / "stored")
    close(rates(back, NEW, unseen="null"), rates(tariff, NEW, unseen="null"), 1e-12)
    for database in (in_duckdb, in_sqlite):
        close(np.array(database(back.to_sql(), NEW), float)[:, 0], rates(tariff, NEW, unseen="null"), 1e-12)
    close(values(back.validate(ROWS).summary, "deviance"), values(tariff.validate(ROWS).summary, "deviance"))
    with pytest.raises(fc.InputError, match="may have been edited"):
        tariff.write_table(path)


def test_a_workbook_edited_by_hand(tmp_path):
    tariff = glm(ROWS, bands={"age": [30, 60]})
    tariff.write_table(path := tmp_path / "rates.xlsx")
    book = openpyxl.load_workbook(path)
    cells = {row[2].value: row for row in book.active.iter_rows(min_row=2)}
    cells["3"][3].value *= 1.1
    cells["3"][2].value, cells["(-inf, 30)"][2].value, cells["[30, 60)"][2].value = 3, "(-inf,25)", "[25 , 60)"
    book.active.append(["year", "Level", 2020, 0.9, None, "a remark"])
    book.active.append([])
    book.active.append(["year", "level", 2021, 1])
    book.save(path)
    rows = ROWS.filter(pl.col("year") < 2022)
    moved = rows.with_columns(age=pl.when(pl.col("age").is_between(25, 30)).then(40).otherwise("age"))
    known = rates(tariff, moved) * np.where(rows["zone"] == 3, 1.1, 1) * np.where(rows["year"] == 2020, 0.9, 1)
    close(rates(fc.Tariff.from_table(path), rows), known)


TYPED = "term;kind;level;relativity\nbase rate;base;;120,5\nage;band;[18, 25);1,5\nage;band;[25, inf);1\n"


def test_a_table_typed_from_nothing(tmp_path):
    (path := tmp_path / "rates.csv").write_text(TYPED)
    tariff, rows = fc.Tariff.from_table(path), pl.DataFrame({"row": [0, 1, 2], "age": [17, 18, 25]})
    close(rates(tariff, rows, unseen="null"), [np.nan, 180.75, 120.5])
    close(np.array(in_sqlite(tariff.to_sql(), rows), float)[:, 0], [np.nan, 180.75, 120.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,5", "0", "Row 2 .* needs a relativity above 0"),
        ("1,5", "", "Row 2 .* needs a relativity above 0"),
        ("1,5", "high", "Row 2 .* 'high' in column 'relativity'"),
        ("[25, inf)", "[26, inf)", "Row 3 .* leaves a gap after row 2. Start it at 25"),
        ("[25, inf)", "[20, inf)", "Row 3 .* overlaps row 2"),
        ("[25, inf)", "[18,25)", "Row 3 .* term and level of row 2"),
        ("[25, inf)", "[25, 10.000)", "Row 3 .* Write that as 10000, or as 10"),
        ("[25, inf)", "25+", "Row 3 .* Write it like"),
        ("age;band;[25", "age;bands;[25", "Row 3 .* Did you mean 'band'"),
        ("age;band;[25", ";band;[25", "Row 3 .* needs a column's name"),
        ("base rate;base;;120,5\n", "", "no base rate"),
        ("relativity", "factor", "'relativity'"),
    ],
)
def test_slips_in_a_rating_table(old, new, message, tmp_path):
    (path := tmp_path / "rates.csv").write_text(TYPED.replace(old, new))
    with pytest.raises(fc.InputError, match=message):
        fc.Tariff.from_table(path)


@pytest.mark.parametrize("young", [[True, False], ["TRUE", "FALSE"]])
def test_true_and_false_typed_by_hand_rate_booleans_and_text(young, tmp_path):
    (path := tmp_path / "rates.csv").write_text(TYPED + "young;level;TRUE;2\nyoung;level;FALSE;1\n")
    tariff, rows = fc.Tariff.from_table(path), pl.DataFrame({"row": [0, 1], "age": 30, "young": young})
    for database in (in_duckdb, in_sqlite):
        close(np.array(database(tariff.to_sql(), rows), float)[:, 0], [241, 120.5])


def test_true_and_false_in_any_form_are_one_level():
    rows = ROWS.with_columns(text=pl.col("petrol").cast(pl.String).str.to_titlecase(), bit=pl.col("petrol").cast(int))
    known = rates(typed := glm(rows, factors="petrol"), rows)
    close(rates(typed, rows.with_columns(petrol="bit")), known)
    close(np.array(in_sqlite(glm(rows, factors="text").to_sql(), rows.with_columns(text="bit")), float)[:, 0], known)


def test_midnight_added_as_a_date_is_a_timestamp_like_the_others():
    table = pl.DataFrame((tariff := glm(ROWS, factors="moment")).rating_table)
    edited = fc.Tariff.from_table(pl.concat([table, table[-1].with_columns(level=pl.lit("2030-04-01"))]))
    close(np.array(in_sqlite(edited.to_sql(), ROWS), float)[:, 0], rates(tariff, ROWS))


@pytest.mark.parametrize(("known", "written"), [([500, 1000], ["500", "1.000"]), ([1.0, 1.5], ["1", "1,5"])])
def test_levels_in_another_locale_do_not_fall_to_the_base_unseen(known, written):
    tariff = glm(ROWS.with_columns(limit=pl.Series(known)[ROWS["row"] % 2]), factors="limit", unseen="base")
    with pytest.warns(fc.FastcredWarning, match="only in the marks for decimals or thousands"):
        tariff.predict(pl.DataFrame({"limit": written}))


def test_a_level_added_by_hand_may_change_the_type_of_its_column():
    table = pl.DataFrame(glm(ROWS, factors="tenth").rating_table)
    added = table[-1].with_columns(level=pl.lit("unknown"), relativity=2.0)
    tariff = fc.Tariff.from_table(pl.concat([table, added]))
    close(rates(tariff, pl.DataFrame({"tenth": ["unknown"]})), [2 * table["relativity"][0]])


@pytest.mark.parametrize("cell", [None, "#N/A", "=0.01*2"])
def test_a_curve_without_one_of_its_numbers_is_refused(cell, tmp_path):
    glm(ROWS, factors=[], splines={"age": 4}).write_table(path := tmp_path / "rates.xlsx")
    book = openpyxl.load_workbook(path)
    book.active["E4"] = cell
    book.save(path)
    with pytest.raises(
        fc.InputError, match=r"Row 3 .* no number in 'linear'|Row 4 of sheet .* 'linear', has a formula"
    ):
        fc.Tariff.from_table(path)


def test_a_32_bit_float_at_a_cut_point_starts_its_band():
    model, exact = {"factors": [], "bands": {"single": [0.7, 0.9]}}, ROWS.with_columns(single=pl.col("row") % 10 / 10)
    tariff, known = glm(ROWS, **model), glm(exact, **model)
    close(rates(tariff, ROWS), rates(known, exact))
    close(np.array(in_duckdb(tariff.to_sql(), ROWS), float)[:, 0], rates(known, exact))
    close(*(values(one.actual_expected, "weight") for one in (tariff.validate(ROWS), known.validate(exact))))
    close(rates(known, pl.DataFrame({"single": [0.6999999]})), rates(known, pl.DataFrame({"single": [0.1]})))


def test_a_steep_slope_on_the_year_does_not_overflow():
    rows = ROWS.with_columns(pl.col("claims") * 2 ** (pl.col("year") - 2020))
    tariff = glm(rows, numeric="year")
    close(np.array(in_duckdb(tariff.to_sql(), rows), float)[:, 0], rates(tariff, rows), 1e-10)
    with pytest.raises(fc.InputError, match="Subtract a usual value"):
        tariff.write_table("never.csv")


@pytest.mark.parametrize(("counts", "amounts"), [("poisson", "quasi-poisson"), ("tweedie", "gamma")])
def test_a_rate_per_claim_gives_a_product_its_loss_in_any_family(counts, amounts):
    product = glm(ROWS, family=counts) * glm(ROWS, loss="amount", weight="claims", family=amounts)
    assert (product.settings["loss"], product.settings["weight"]) == ("amount", "exposure")
    assert product.rebalance(ROWS).settings["scaled_by"] == pytest.approx(1, abs=0.05)


def test_a_table_without_columns_times_a_severity_is_warned_of_until_it_names_them():
    table = pl.DataFrame(glm(ROWS).rating_table).drop("settings")
    severity = glm(ROWS, loss="amount", weight="claims", family="gamma")
    with pytest.warns(fc.FastcredWarning, match="taken for loadings"):
        assert (fc.Tariff.from_table(table) * severity).settings["family"] == "gamma"
    named = table.with_columns(settings=pl.lit('{"loss": "claims", "weight": "exposure"}'))
    product = (fc.Tariff.from_table(named) * severity).rebalance(ROWS, total=1e6)
    close(rates(product, ROWS) @ ROWS["exposure"].to_numpy(), 1e6)


def test_portfolios_named_by_a_time_with_a_zone_read_back(tmp_path):
    rows = ROWS.with_columns(pl.col("moment").dt.replace_time_zone("Europe/Zurich"))
    (tariff := glm(rows, by="moment")).write_table(path := tmp_path / "rates.csv")
    close(rates(fc.Tariff.from_table(path), rows), rates(tariff, rows))


def test_comparing_rates_per_row_with_rates_per_exposure_is_warned_of():
    rows = ROWS.with_columns(logged=pl.col("exposure").log())
    pair = glm(rows), glm(rows, weight=None, offset="logged")
    for ours, theirs in (pair, pair[::-1]):
        with pytest.warns(fc.FastcredWarning, match="holds only if every weight is 1"):
            ours.validate(rows, against=theirs)


def test_a_table_says_that_it_has_lost_the_shape_of_each_portfolio():
    tariff = glm(ROWS, loss="mixed", factors="zone", by="fuel", family="negative-binomial")
    with pytest.warns(fc.FastcredWarning, match="deviances are Poisson ones"):
        fc.Tariff.from_table(tariff.rating_table).validate(ROWS)


def test_frequency_times_severity_is_one_tariff():
    frequency = glm(ROWS, bands={"age": [30, 60]}, splines={"size": 5}, interactions=["zone:age"], offset="shift")
    claims = ROWS.filter(pl.col("claims") > 0)
    severity = glm(
        claims,
        loss="amount",
        weight="claims",
        family="gamma",
        factors=["zone", "year"],
        base="first",
        bands={"age": [25, 60, 70]},
        splines={"size": 4},
        interactions=["zone:age"],
    )
    product = frequency * severity
    close(rates(product, ROWS), rates(frequency, ROWS) * rates(severity, ROWS), 1e-12)
    assert (severity * frequency).rating_table == product.rating_table
    assert [product.settings[name] for name in ("loss", "weight", "family")] == ["amount", "exposure", "tweedie"]
    table = pl.DataFrame(product.rating_table).filter(pl.col("term_2").is_null())
    assert table.filter(term="age")["level"].to_list() == [
        "(-inf, 25)",
        "[25, 30)",
        "[30, 60)",
        "[60, 70)",
        "[70, inf)",
    ]
    assert table.filter(term="zone", relativity=1)["level"].to_list() == [frequency.settings["base"]["zone"]]


def test_a_level_that_one_part_lacks_is_at_its_base():
    severity = glm(ROWS.filter(pl.col("zone") < 3), loss="amount", weight="claims", family="gamma")
    with (
        pytest.warns(fc.FastcredWarning, match="may not give the losses back"),
        pytest.warns(fc.FastcredWarning, match="'zone' = '3', were not fitted in one"),
    ):
        product = glm(ROWS, by="year") * severity
    with pytest.warns(fc.FastcredWarning, match="could not be fitted"):
        close(rates(product, ROWS), rates(glm(ROWS, by="year"), ROWS) * rates(severity, ROWS, unseen="base"))


@pytest.mark.parametrize("name", ["smooth", "portfolios", "product", "flat"])
def test_rebalancing_meets_the_total_and_keeps_the_relativities(name):
    tariff, rows = tariff_of(name), ROWS[:900]
    for total, known in ((1e6, 1e6), ("size", rows["size"].sum()), (None, rows[tariff.settings["loss"]].sum())):
        own = tariff.rebalance(rows, total=total)
        close(rates(own, rows) @ rows["exposure"].to_numpy(), known, 1e-12)
    factors = values(own.rating_table, "relativity") / values(tariff.rating_table, "relativity")
    close(factors, np.where(np.array(own.rating_table["kind"]) == "base", own.settings["scaled_by"], 1))
    close(values(own.coefficients, "relativity")[0], values(own.rating_table, "relativity")[0])


@pytest.mark.parametrize("name", ["smooth", "portfolios", "product"])
def test_any_tariff_is_a_prior_that_is_stored_with_the_fit_under_a_newer_format(name, tmp_path):
    tariff, columns = tariff_of(name), {"risk": "broker", "loss": "mixed", "weight": "exposure", "variance_power": 1}
    fc.buhlmann_straub(ROWS, **columns, prior=tariff).write(tmp_path / "fit")
    rated = ROWS.with_columns(rate=rates(tariff, ROWS))
    known = fc.buhlmann_straub(rated, **columns, prior="rate").predict(rated)
    close(values(fc.load(tmp_path / "fit").predict(ROWS), "premium"), values(known, "premium"))
    assert json.loads((tmp_path / "fit" / "run.json").read_text())["format_version"] == 2


def test_what_cannot_be_deployed():
    logit = tariff_of("logit")
    for call in (
        lambda: logit * 2,
        lambda: logit * tariff_of("flat"),
        lambda: logit.rating_table,
        lambda: logit.rebalance(ROWS),
    ):
        with pytest.raises(fc.InputError, match="Fit it with the link 'log'"):
            call()
    with pytest.raises(fc.InputError, match="no number in 'exposure' for row 4"):
        tariff_of("flat").rebalance(ROWS.with_columns(ROWS["exposure"].scatter(3, None)), total=5)
    with pytest.raises(fc.InputError, match="null character"):
        glm(ROWS.with_columns(pl.col("fuel") + "\0")).to_sql()
    with pytest.raises(fc.InputError, match="use validate"):
        tariff_of("product").check(ROWS)


def test_a_table_that_was_written_by_hand_leaves_a_product_its_weight():
    rows, base = policies(), {"term": ["base rate"], "kind": ["base"], "level": [""], "relativity": [1.0]}
    by_hand, frequency = fc.Tariff.from_table(pl.DataFrame(base)), glm(rows, factors="zone")
    tariff = frequency * fc.glm(rows, loss="amount", weight="claims", family="gamma")
    for product in (tariff * by_hand, by_hand * tariff):
        assert product.validate(rows).summary == tariff.validate(rows).summary
        close(rates(product.rebalance(rows, total=1e6) / 0.5, rows) @ rows["exposure"].to_numpy(), 2e6)
    with pytest.warns(fc.FastcredWarning, match="each row counts as 1"):
        by_hand.rebalance(rows, total="claims")
    for call in (by_hand.validate, by_hand.rebalance):
        with pytest.raises(fc.InputError, match="does not know its column of losses"):
            call(rows)
    with pytest.warns(fc.FastcredWarning, match="frequency twice"):
        frequency * tariff
    with pytest.warns(fc.FastcredWarning, match="different units"):
        frequency.validate(rows, against=frequency * 365)
