import datetime as dt
from functools import partial

import deltalake
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastcred as fc
from books import AMOUNTS, HISTORY, MODELS, book
from fastcred.cluster.ranges import KeyRanges
from ledgers import as_ledger
from support import LENIENT, price
from workers import assert_same, in_files

BOOK = book(risks=60).with_columns(claims=(pl.col("loss") / 60).floor(), manual=25.0 + pl.col("policy") % 7)
LINES = BOOK.with_columns(
    line=pl.when(pl.col("policy") < 42).then(pl.lit("m")).otherwise(pl.format("{}", pl.col("policy") // 6))
)
LAGS = np.abs(np.subtract.outer(range(9), range(9)))
LEVELS, COUNTS = {"levels": ["zone", "age", "policy"]}, {"risk": "policy", "loss": "claims"}
EVERY = MODELS | {
    "robust": (fc.buhlmann_straub, {**HISTORY, "robust": True, "decay": 0.9}),
    "plain": (fc.buhlmann_straub, {"risk": "policy"}),
    "iterative": (fc.buhlmann_straub, {**HISTORY, "estimator": "iterative", "prior": "manual"}),
    "variance": (fc.buhlmann_straub, {**HISTORY, "loading": fc.VarianceLoading(0.1, next_weight="manual")}),
    "esscher": (fc.buhlmann_straub, {"risk": "policy", "loading": fc.EsscherLoading(0.1), "estimator": "iterative"}),
    "esscher-tree": (fc.hierarchical, {**LEVELS, "loading": fc.EsscherLoading(0.1)}),
    "iterative-tree": (fc.hierarchical, {**LEVELS, "loading": fc.EsscherLoading(0.1), "estimator": "iterative"}),
    "no-trend": (fc.hachemeister, {"risk": "policy", "regressors": "x", "estimator": "iterative"}),
    "curved": (fc.hachemeister, {**HISTORY, "degree": 2, "intercept": "origin"}),
    "later": (fc.evolutionary, {**HISTORY, "at": 2021, "structure": {"rho": 0.8}}),
    "manual": (fc.limited_fluctuation, {"risk": "policy", "manual": "manual"}),
    "poisson-gamma": (fc.bayes, {**COUNTS, "model": fc.PoissonGamma()}),
    "classes": (fc.bayes, {**COUNTS, "model": fc.RiskClasses([0.5, 0.5], likelihood="poisson", means=[0.3, 0.5])}),
    "density": (fc.bayes, {**COUNTS, "model": fc.PriorDensity(stats.lognorm(0.5, scale=0.4))}),
    "linear": (
        fc.linear_credibility,
        {**HISTORY, "means": 30, "covariance": 9 * 0.9**LAGS, "within": 9, "periods": range(2010, 2019)},
    ),
}


@pytest.mark.parametrize("by", [pytest.param(None, marks=pytest.mark.slow), "line"])
@pytest.mark.parametrize("name", EVERY)
def test_every_model_gives_one_machines_result(cluster, tmp_path, name, by):
    function, own = EVERY[name]
    cluster.compare(function, in_files(tmp_path, LINES), **{**AMOUNTS, **own}, by=by)


@pytest.mark.parametrize(
    "name", ["iterative", "hierarchical", "origin", "evolutionary", "counts", "crossed", "esscher"]
)
def test_awkward_rows_and_portfolios(cluster, tmp_path, name):
    """Cells repeat across files, some rows are rejected or empty, and some portfolios cannot be fitted."""
    odd = [
        LINES[:40],
        LINES[:3].with_columns(exposure=-99.0),
        LINES[:1].with_columns(policy=999, exposure=0.0, loss=0.0),
        LINES[:1].with_columns(line=pl.lit("one risk")),
        *(LINES[:1].with_columns(line=pl.lit(line), zone=None, policy=None) for line in ("a", "m", "z", None)),
    ]
    function, own = EVERY[name]
    data = in_files(tmp_path, pl.concat([LINES, *odd], how="vertical_relaxed"))
    assert cluster.compare(function, data, **AMOUNTS, **own, by="line", options=LENIENT).rows.rejected == 7


KEYS = {
    "text": pl.format("é{}", "policy"),
    "float": pl.col("policy") / 4 - 5,
    "date": pl.lit(dt.date(2020, 1, 1)) + pl.duration(days="policy"),
    "categorical": pl.col("policy").cast(pl.String).cast(pl.Categorical),
    "enum": pl.col("policy").cast(pl.String).cast(pl.Enum([str(one) for one in range(60)][::-1])),
    "unsigned": pl.col("policy").cast(pl.UInt64) * (1 << 58),
    "decimal": (pl.col("policy") / 4).cast(pl.Decimal(10, 2)),
}


@pytest.mark.parametrize("kind", KEYS)
def test_keys_keep_their_type_and_order(cluster, tmp_path, kind):
    data = in_files(tmp_path / "data", BOOK.with_columns(policy=KEYS[kind], odd=pl.col("zone") > 0))
    fit = cluster.compare(price, data, by="odd")
    for format in ("parquet", "arrow", "csv"):
        fit.write(tmp_path / format, format)
        assert_same(fc.load(tmp_path / format), fit)


@pytest.mark.parametrize("odd", ["59", "059", "59.0", "Total"])
def test_one_label_in_one_text_file_settles_the_type_of_all(cluster, tmp_path, odd):
    rows = BOOK.sort("policy").with_columns(pl.col("policy").cast(pl.String).replace("59", odd))
    fit = cluster.compare(price, in_files(tmp_path, pl.concat([rows, rows[-30:-20]]), suffix="csv"), period="year")
    assert (fit.premiums["policy"].type == pa.int64()) == (odd == "59")


@pytest.mark.parametrize("form", ["row groups", "polars", "pandas", "lazy"])
def test_pieces_of_one_source_number_their_rows_as_it_does(cluster, tmp_path, monkeypatch, form):
    monkeypatch.setattr("fastcred.ingest.sources.pieces.PIECE_ROWS", 90)
    rows = BOOK.with_columns(exposure=BOOK["exposure"].scatter([5, 200, 333], -1))
    (tmp_path / "line=a").mkdir()
    rows.write_parquet(tmp_path / "line=a" / "book.parquet", row_group_size=50)
    data = {"row groups": tmp_path, "polars": rows, "pandas": rows.to_pandas(), "lazy": rows.lazy()}[form]
    fit = cluster.compare(price, data, by="line" if form == "row groups" else None, options=LENIENT)
    assert fit.rejected["row"].to_pylist() == [6, 201, 334]


def test_a_structure_and_a_tariff_travel(cluster, tmp_path):
    tariff = fc.glm(BOOK, **AMOUNTS, factors="zone", family="gamma")
    earlier = price(LINES, by="line", prior=tariff)
    fit = cluster.compare(price, in_files(tmp_path, LINES), by="line", prior=tariff, structure=earlier)
    assert fit.predict(LINES)["premium"].to_pylist() == pytest.approx(earlier.predict(LINES)["premium"].to_pylist())


def test_large_tables_wait_on_disk_and_are_written_in_pieces(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.storage.spool.KEPT_BYTES", 1000)
    fit = cluster.compare(fc.hachemeister, BOOK, **AMOUNTS, **HISTORY)
    for format in ("parquet", "csv", "xlsx"):
        fit.write(tmp_path / format, format)
        assert_same(fc.load(tmp_path / format), fit)


def test_errors_are_those_of_one_machine(cluster, tmp_path):
    data = in_files(tmp_path / "bad", BOOK.with_columns(exposure=BOOK["exposure"].scatter([200, 333], -1)))
    cluster.fail_alike(price, data, r"row 6\d of .*1\.parquet", fc.Options(strict=True))
    cluster.fail_alike(price, data, "2 of 4.. rows cannot be used", fc.Options(max_rejected=0))
    cluster.fail_alike(price, BOOK[:0], "There are no rows")
    cluster.fail_alike(price, BOOK.unique("policy"), "one observation per risk")
    with pytest.warns(fc.FastcredWarning, match="missing key"):
        cluster.fail_alike(price, BOOK.with_columns(policy=None), "No row has all its keys", LENIENT)
    cluster.fail_alike(price, BOOK, "Did you mean 'exposure'", weight="exposur")
    cluster.fail_alike(price, BOOK, "differs between the rows", loading=fc.VarianceLoading(1, next_weight="x"))
    folder = in_files(tmp_path / "periods", BOOK, 1)
    for other, match in ((pl.lit(dt.date(2020, 1, 1)), "mixes"), (20224, "holds years")):
        BOOK.with_columns(year=other).write_parquet(folder / "1.parquet")
        cluster.fail_alike(partial(price, period="year", grain="year" if match == "mixes" else None), folder, match)


@given(
    st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1), st.integers(0, 2), st.integers(0, 2), st.integers(2, 9)
)
def test_shards_follow_the_keys_and_cut_a_portfolio_only_among_peers(rows, by, depth, count):
    keys = pl.DataFrame(rows, list("abc"), orient="row").unique().sort(pl.all())
    sample, depth = keys.gather_every(2), min(depth, 3 - by)
    ranges = KeyRanges.even(sample, np.ones(sample.height), list("abc"[:by]), depth, count)
    shards = ranges.shards_of(keys)
    assert (np.diff(shards) >= 0).all()
    frame = keys.with_columns(shard=shards, group=ranges.groups()[shards], portfolio=pl.struct(*"abc"[:by], pl.lit(0)))
    assert frame.group_by("portfolio", *"abc"[by : by + depth]).agg(pl.n_unique("shard"))["shard"].max() == 1
    assert frame.group_by("portfolio").agg(pl.n_unique("group"))["group"].max() == 1
    sizes = frame.group_by("group").agg(pl.n_unique("shard", "portfolio"))
    assert ((sizes["shard"] == 1) | (sizes["portfolio"] == 1)).all()


@pytest.mark.parametrize("label", ["Total", "NA"])
def test_a_word_after_many_numbered_keys_is_noticed(cluster, tmp_path, label):
    keys = [*map(str, range(60_000)), label]
    rows = pl.DataFrame({"policy": [*keys, "0"], "loss": np.arange(60_002) % 7 + 1.0, "exposure": 1.0})
    rows.write_csv(tmp_path / "book.csv")
    with pytest.warns(fc.FastcredWarning, match=label):
        price(tmp_path / "book.csv", options=fc.Options(scheduler=cluster.address))


def test_a_rejected_row_has_no_say_in_a_keys_type(cluster, tmp_path):
    stray = LINES[:1].with_columns(line=None, policy=pl.lit("unknown"))
    pl.concat([LINES, stray], how="vertical_relaxed").write_csv(tmp_path / "book.csv")
    assert cluster.compare(price, tmp_path / "book.csv", by="line").premiums["policy"].type == pa.int64()


def test_a_parquet_file_that_arrow_cannot_open(cluster, tmp_path):
    cluster.compare(price, in_files(tmp_path, BOOK.with_columns(wide=pl.col("policy").cast(pl.Int128))))


def test_a_tariff_warns_once_for_all_pieces(cluster, tmp_path):
    rows = BOOK.with_columns(loss=pl.col("loss") * (pl.col("zone") > 0))
    with pytest.warns(fc.FastcredWarning):
        tariff = fc.glm(rows, **AMOUNTS, factors="zone")
    cluster.compare(price, in_files(tmp_path, rows), prior=tariff)


@pytest.mark.parametrize("name", ["iterative", "origin", "evolutionary"])
@pytest.mark.parametrize(
    "key", [pl.col("policy"), KEYS["text"], KEYS["text"].cast(pl.Binary)], ids=["int", "text", "bytes"]
)
@pytest.mark.slow
def test_a_ledger_whose_rows_lie_in_different_files(cluster, tmp_path, name, key):
    unmatched = BOOK[:3].with_columns(pl.col("year") + 20, exposure=0.0)
    data = in_files(tmp_path, pl.concat([unmatched, as_ledger(BOOK)]).with_columns(policy=key))
    function, own = EVERY[name]
    assert cluster.compare(function, data, **AMOUNTS, **own, options=LENIENT).rows.rejected == 3
    cluster.fail_alike(function, data, "loss on zero weight", fc.Options(strict=True), **AMOUNTS, **own)


def test_a_delta_table(cluster, tmp_path):
    deltalake.write_deltalake(tmp_path, LINES.to_arrow(), partition_by=["line"])
    deltalake.DeltaTable(tmp_path).delete("policy = 3")
    assert cluster.compare(price, tmp_path, by="line").rows.read == LINES.remove(policy=3).height
