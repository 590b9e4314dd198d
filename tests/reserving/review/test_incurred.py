import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from runoff import ON_INCURRED, REVIEW, TABLES, lines, quietly, reported, reserve, total
from support import LENIENT, close, outside, values

ROWS, c = reported(0), pl.col
APART = [one for one in ON_INCURRED if not isinstance(one, fc.CredibilityChainLadder | fc.Auto)]
METHODS = [*APART, "munich", "frequency-severity", "clark", fc.Clark(cape_cod=True), fc.Mack(one_year=True)]
METHODS += [fc.CapeCod(trend=0.03, decay=0.7)]
METHODS += [fc.Selection(methods={"a": "munich", "b": fc.Mack(on="incurred")}, weights={"a": 0.3, "b": 0.7})]


def increments(rows):
    return rows.with_columns(
        c(name).diff().over("origin").fill_null(c(name)) for name in ("paid", "incurred", "claims")
    )


@pytest.mark.parametrize("method", ON_INCURRED, ids=lambda one: one._name)
def test_the_ultimate_is_that_of_the_incurred_triangle_and_the_reserve_is_less_paid(method):
    rows = ROWS.with_columns(c("case") / 20, incurred=c("paid") + c("case") / 20)  # which then never falls
    run = quietly(rows, method, **REVIEW)
    swapped = REVIEW | {"value": "incurred", "incurred": "paid"}
    alone = quietly(rows, type(method)(**vars(method) | {"on": "paid"}), **swapped)
    own, diagonal = pl.DataFrame(run.reserves), rows.filter(year=2007)
    close(own["ultimate"], values(alone.reserves, "ultimate"))
    close(values(run.totals, "std_error"), values(alone.totals, "std_error"))
    close(own["latest"], diagonal["paid"])
    close(own["case"], diagonal["case"])
    close(own["reserve"], own["ultimate"] - own["latest"])
    close(own["reserve"], own["case"] + own["ibnr"])
    close(values(run.cash_flows, "payment").sum(), total(run))


def test_cash_flows_follow_the_paid_pattern():
    cells = [
        pl.DataFrame(quietly(ROWS, fc.ChainLadder(on=on), **REVIEW).cells).filter(status="future", origin=2007)
        for on in ("paid", "incurred")
    ]
    paid, incurred = (one["increment"][:6] / one["increment"].sum() for one in cells)
    close(incurred, paid)


def test_case_reserves_and_increments_give_the_same():
    expected, by_case = quietly(ROWS, METHODS, **REVIEW), REVIEW | {"incurred": None, "case": "case"}
    for rows, cumulative, columns in (
        (ROWS, True, by_case),
        (increments(ROWS), False, by_case),
        (increments(ROWS), False, REVIEW),
    ):
        run = quietly(rows.sample(fraction=1, shuffle=True, seed=0), METHODS, cumulative, **columns)
        close(values(run.reserves, "reserve"), values(expected.reserves, "reserve"), 1e-7, 1e-9)


def test_case_reserves_of_several_closes_in_a_year_are_not_added_up():
    ends = increments(ROWS).with_columns(year=pl.date("year", 12, 31), paid=c("paid") / 2)
    rows = pl.concat([ends, ends.with_columns(year=c("year").dt.offset_by("-3mo"), case=c("case") * 9)])
    run = quietly(rows, fc.Mack(on="incurred"), False, case="case", development_grain="year")
    close(total(run), total(quietly(ROWS, fc.Mack(on="incurred"), **REVIEW)))


def test_an_unknown_latest_incurred_fails_only_the_methods_that_need_it():
    rows = ROWS.with_columns(incurred=pl.when(origin=2004, year=2007).then(None).otherwise("incurred"))
    totals = quietly(rows, ["mack", fc.Mack(on="incurred"), "munich"], **REVIEW).totals.to_pydict()
    assert totals["status"] == ["ok", *["unknown incurred or count"] * 2]
    assert totals["reserve"] == [total(quietly(ROWS, "mack")), None, None]
    assert totals["case"] == [None] * 3


def test_text_in_incurred_is_a_rejected_row():
    rows = ROWS.with_columns(
        incurred=pl.when(origin=2001, age=2).then(pl.lit("tbc")).otherwise(c("incurred").cast(str))
    )
    assert quietly(rows, **REVIEW, options=LENIENT).rejected["reason"].to_pylist() == ["incurred is not a number"]


@pytest.mark.parametrize(
    ("method", "need"), [("munich", "incurred"), ("frequency-severity", "count"), (fc.Mack(on="incurred"), "incurred")]
)
def test_a_method_names_the_column_that_it_lacks(method, need):
    with pytest.raises(fc.InputError, match=f"needs {need}"):
        reserve(ROWS, method)


@st.composite
def awkward(draw):
    rows = reported(0, size := draw(st.integers(1, 5)), 2011 - size)
    amounts = st.lists(st.sampled_from([0, 0, 1, 2, 5, 17, 60, -3]), min_size=rows.height, max_size=rows.height)
    return rows.with_columns(pl.Series(name, draw(amounts)) for name in ("paid", "incurred", "claims"))


@settings(max_examples=15)
@given(st.lists(awkward(), min_size=2, max_size=3))
def test_a_batch_equals_each_alone_and_balances(parts):
    arguments = {"cumulative": False, "as_of": 2010, "discount": 0.0, **REVIEW}
    batch = quietly(
        pl.concat(one.with_columns(line=at) for at, one in enumerate(parts)), METHODS, by="line", **arguments
    )
    for at, rows in enumerate(parts):
        alone = quietly(rows, METHODS, **arguments)
        for name in ("totals", "reserves", "cash_flows", "residuals"):
            assert (
                pl.DataFrame(getattr(batch, name))
                .filter(line=at)
                .drop("line")
                .equals(pl.DataFrame(getattr(alone, name)))
            )
        totals = pl.DataFrame(alone.totals)
        assert totals.filter(c("reserve").is_null(), status="ok").is_empty()
        close(totals["discounted_reserve"], totals["reserve"], atol=1e-7)
        for method, amount in totals.drop_nulls("reserve").select("method", "reserve").rows():
            for table, name in ((alone.reserves, "reserve"), (alone.cash_flows, "payment")):
                close(pl.DataFrame(table).filter(method=method)[name].sum(), amount, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_scaling(scale):
    one, other = (
        quietly(ROWS.with_columns(c("paid", "incurred", "premium") * by), METHODS, **REVIEW) for by in (1, scale)
    )
    for name in ("reserve", "std_error", "one_year_error"):
        close(values(other.totals, name) / scale, values(one.totals, name), 1e-7)


def test_any_threads_and_pieces_give_the_same_tables(monkeypatch, tmp_path):
    def run(threads):
        return quietly(lines(20, 5), METHODS, by="line", discount=0.03, options=fc.Options(threads=threads), **REVIEW)

    expected = run(1)
    tables = {name: getattr(expected, name) for name in (*TABLES, "diagnostics", "residuals")}
    monkeypatch.setattr("fastcred.reserving.triangles.runoff.CELLS_PER_BLOCK", 60)
    monkeypatch.setattr("fastcred.reserving.projection.PIECE_CELLS", 300)
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 50)
    run(3).write(tmp_path / "out")
    loaded = fc.load(tmp_path / "out")
    assert [name for name, table in tables.items() if getattr(loaded, name) != table] == []


def test_methods_on_incurred_are_back_tested_on_payments():
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "cumulative": True, **REVIEW}
    method, earlier = fc.Munich(on="incurred"), ROWS.filter(c("year") < 2007)
    test = fc.backtest_reserves(ROWS, **columns, method=method, holdout=1)
    foreseen = pl.DataFrame(quietly(earlier, method, **REVIEW).cells).filter(year=2007)
    pairs = pl.DataFrame(test.cells).join(foreseen, "origin")
    assert pairs.height >= 5
    close(pairs["predicted"], pairs["increment"])


def test_no_absurd_figure_of_schedule_p_passes_as_ok():
    columns = {"origin": "AccidentYear", "development": "DevelopmentLag", "value": "CumPaidLoss", "cumulative": True}
    methods = ["munich", fc.Munich(on="incurred"), fc.Mack(on="incurred", one_year=True), "clark"]
    methods += [fc.Clark(curve="weibull", cape_cod=True), fc.CapeCod(trend=0.03, decay=0.75)]
    rows = pl.read_parquet(outside("schedule_p.parquet"))
    run = quietly(rows, methods, **columns, incurred="IncurLoss", volume="EarnedPremNet", by=["GRCODE", "LOB"])
    totals = pl.DataFrame(run.totals).filter(status="ok")
    assert totals["method"].value_counts()["count"].min() > 250
    size = totals["latest"].abs() + totals["case"].abs() + 10
    assert (totals["reserve"].abs() <= 6 * size).all(ignore_nulls=False)
    assert (totals["std_error"] <= 12 * size).all()
    assert totals.filter(c("latest") > 0)["ultimate"].min() >= 0


def test_case_reserves_of_two_days_in_a_month_are_refused():
    ends = increments(ROWS).with_columns(year=pl.date("year", 12, 31))
    rows = pl.concat([ends, ends.with_columns(year=c("year").dt.offset_by("-9d"))])
    with pytest.raises(fc.InputError, match="has both 2001-12-22 and 2001-12-31"):
        quietly(rows, "mack", False, case="case", development_grain="year")
