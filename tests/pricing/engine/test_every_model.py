"""What holds for all the models beyond Bühlmann-Straub."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from books import MODELS, book, fit, quietly, structure
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import CrossProducts
from fastcred.pricing.engine.book.summary import summarise
from support import LENIENT, cli, close, merged, outside, values

each = pytest.mark.parametrize("name", MODELS)
few = settings(max_examples=8)
BOOK = book()


def premiums(result):
    return values(result.premiums, "premium")


@each
@few
@given(seed=st.integers(0, 999))
def test_a_batch_equals_each_alone_on_any_threads(name, seed):
    parts = [
        book(seed),
        book(seed + 1, 3, 2),
        book(seed, 14, 5).with_columns(pl.col("year") - 7),
        BOOK.with_columns(loss=0.0, exposure=0.0),
    ]
    rows = pl.concat(part.with_columns(line=index) for index, part in enumerate(parts))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastcred.core.portfolios.RISKS_PER_BLOCK", 5)
        patch.setattr("fastcred.ingest.parts.BATCH_ROWS", 50)
        batch = quietly(name, rows, by="line", options=fc.Options(threads=3))
    assert batch.structure["status"][3].as_py() == "no rows with weight"
    for index, part in enumerate(parts):
        own = pl.DataFrame(batch.premiums).filter(line=index).drop("line")
        if own["premium"].null_count():
            with pytest.raises(fc.InputError, match=batch.structure["status"][index].as_py()):
                quietly(name, part)
        else:
            assert own.equals(pl.DataFrame(quietly(name, part, options=fc.Options(threads=1)).premiums))


@each
@few
@given(seed=st.integers(0, 999), scale=st.sampled_from([1e-7, 0.3, 1e8]))
def test_scale_row_order_and_split_rows(name, seed, scale):
    rows = book(seed)
    changed = rows.with_columns(pl.col("loss") * scale)
    if name != "crossed":
        changed = pl.concat(changed.with_columns(pl.col("loss", "exposure") * share) for share in (0.25, 0.75))
    close(premiums(fit(name, changed.reverse())) / scale, premiums(fit(name, rows)), 1e-7)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "classical"])  # whose standard is relative
def test_a_large_offset_costs_no_credibility(name):
    shifted = fit(name, BOOK.with_columns(pl.col("loss") + 1e9 * pl.col("exposure")))
    close(premiums(shifted) - 1e9, premiums(fit(name, BOOK)), 1e-5)


@each
@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_stored_fit_predicts_and_serves_as_a_structure(name, format, tmp_path):
    rows = pl.concat(book(seed).with_columns(line=pl.lit(line)) for seed, line in enumerate("ab"))
    result = fit(name, rows, by="line")
    result.write(tmp_path / "out", format)
    loaded = fc.load(tmp_path / "out")
    assert (type(loaded), repr(loaded), loaded.settings) == (type(result), repr(result), result.settings)
    assert dict(loaded._tables) == dict(result._tables)
    renewals = pl.DataFrame(result.premiums)[:, : 1 + len(result.settings["risk"])]
    if name == "regressors":
        renewals = renewals.with_columns(x=np.repeat(result.structure["at_regressors"].to_pylist(), 24))
    close(values(loaded.predict(renewals), "premium"), premiums(result))
    assert loaded.predict(renewals.clear()).num_rows == 0
    again = fit(name, rows, by="line", structure=tmp_path / "out")
    close(premiums(again), premiums(result), 1e-8)
    assert again.structure["estimator"].to_pylist() == ["given", "given"]
    with pytest.warns(fc.FastcredWarning, match="not in the given structure"):
        partial = fit(name, rows, by="line", structure=result.structure.to_pylist()[1])
    assert partial.premiums["premium"].null_count == partial.premiums.num_rows // 2
    with pytest.warns(fc.FastcredWarning, match="get no premium"):
        close(values(partial.predict(renewals), "premium"), premiums(partial))


@each
def test_a_risk_without_weight_gets_its_complement(name):
    empty = BOOK[:1].with_columns(zone=9, policy=99, loss=0.0, exposure=0.0).cast(BOOK.schema)
    result = fit(name, pl.concat([BOOK, empty]))
    last = result.premiums.to_pylist()[-1]
    assert (last["weight"], last["mean"], last["premium"]) == (0, None, last["complement"])
    close(premiums(result)[:-1], premiums(fit(name, BOOK)), 1e-12)


@pytest.mark.parametrize(("period", "degree"), [(None, 0), ("year", 2)])
def test_summaries_of_a_regression_merge(period, degree):
    columns = BookColumns.checked(risk="policy", loss="loss", weight="exposure", period=period, regressors="x")
    rows = pl.concat([BOOK, book(1)])
    whole = summarise(Book(rows, columns, fc.Options()), CrossProducts(degree, 1), keep_cells=True)
    joined = merged([rows[:70], rows[70:]], columns, CrossProducts(degree, 1))
    close(*(one.records()[one.keys.levels()[-1].order] for one in (joined, whole)), 1e-10)


@each
@pytest.mark.parametrize("line", ["a", "z"])
def test_a_portfolio_whose_rows_all_lack_a_key_comes_back_without_figures(name, line):
    lacking = BOOK[:1].with_columns(line=pl.lit(line), zone=None, policy=None)
    rows = pl.concat([BOOK.with_columns(line=pl.lit("m")), lacking], how="vertical_relaxed")
    result = quietly(name, rows, by="line", options=LENIENT)
    [own] = [row for row in result.structure.to_pylist() if row["line"] == line]
    assert (own["risks"], own["weight"], own["status"]) == (0, 0, "no rows with weight")
    close(premiums(result), premiums(fit(name, BOOK)), 1e-12)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "regressors"])
def test_french_motor(name):
    names = {
        "IDpol": "policy",
        "Year": "year",
        "NbClaim": "loss",
        "Expo": "exposure",
        "Usage": "zone",
        "VehType": "age",
    }
    result = quietly(name, pl.scan_parquet(outside("french_motor.parquet")).rename(names))
    assert all(
        one.is_finite().all() and not one.null_count() for one in pl.DataFrame(result.premiums) if one.dtype.is_float()
    )
    odd = {"barycenter": "some premiums are out of scale"}.get(name, "some premiums are negative")
    assert structure(result)["status"] == (odd if premiums(result).min() < 0 else "ok")
    assert 0.08 < np.average(premiums(result), weights=values(result.premiums, "weight")) < 0.2


@pytest.mark.parametrize(
    ("name", "flags", "arguments"),
    [
        (
            "hierarchical",
            "hierarchical --levels zone --levels policy --estimator ohlsson",
            {"levels": ["zone", "policy"], "estimator": "ohlsson"},
        ),
        (
            "regressors",
            "hachemeister --risk policy --degree 2 --regressors x --at x=1,year=2020",
            {"at": {"x": 1, "year": 2020}},
        ),
        (
            "origin",
            'hachemeister --risk policy --intercept origin --structure {"collective":[1,0]}',
            {"structure": {"collective": [1, 0]}},
        ),
        (
            "evolutionary",
            "evolutionary --risk policy --at 2019 --structure rho=0.9",
            {"at": 2019, "structure": {"rho": 0.9}},
        ),
        ("classical", "limited-fluctuation --risk policy --r 0.02 --manual 31", {"manual": 31}),
        ("counts", "evolutionary-counts --risk policy --max-lag 2", {}),
        (
            "crossed",
            "crossed --factors zone --factors age --interactions none",
            {"interactions": False, "period": "year"},
        ),
    ],
)
def test_the_command_line(name, flags, arguments, tmp_path):
    BOOK.write_parquet(tmp_path / "book.parquet")
    common = "--loss loss --weight exposure --period year --format json --model"
    done = cli("price", tmp_path / "book.parquet", *common.split(), *flags.split())
    assert json.loads(done.stdout) == fit(name, BOOK, **arguments).premiums.to_pylist()


def test_flags_of_another_model_are_refused():
    done = cli("price", "book.parquet", "--model", "crossed", "--risk", "policy", "--loss", "loss")
    assert (done.returncode, "needs --factors, and takes no --risk" in done.stderr) == (2, True)


def test_a_negative_premium_from_positive_losses_is_warned_of():
    falling = BOOK.with_columns(loss=pl.col("exposure") * (2017.5 - pl.col("year")) + pl.col("loss") / 100)
    with pytest.warns(fc.FastcredWarning, match="24 of 24 premiums are negative"):
        fit("barycenter", falling, at=2025)


@each
def test_no_row_with_its_keys(name):
    with pytest.raises(fc.InputError, match="No row has all its keys"):
        quietly(name, BOOK.with_columns(policy=None, zone=None), options=fc.Options(max_rejected=1))


@pytest.mark.parametrize("name", ["evolutionary", "origin"])
def test_a_large_portfolio_is_estimated_in_parts(name, monkeypatch):
    parts = [book(0, 70), book(1, 9), book(2, 20), book(3, 40).with_columns(exposure=0.0, loss=0.0)]
    parts.append(book(4, 40).with_columns(pl.col("exposure", "loss") * (pl.col("policy") > 12)))
    rows = pl.concat(part.with_columns(line=index) for index, part in enumerate(parts))
    whole = quietly(name, rows, by="line")
    monkeypatch.setattr("fastcred.pricing.engine.large_portfolios.FEWEST_RISKS", 8)
    one, three = (quietly(name, rows, by="line", options=fc.Options(threads=threads)) for threads in (1, 3))
    assert one.structure["status"] == whole.structure["status"]
    assert not one.premiums.equals(whole.premiums), "the sums were taken in the same order"
    close(premiums(one), premiums(whole), 1e-12)
    assert one.premiums.equals(three.premiums)
    assert pl.DataFrame(one.premiums).filter(line=2).drop("line").equals(pl.DataFrame(quietly(name, parts[2]).premiums))


@pytest.mark.parametrize("format", ["parquet", "csv", "arrow"])
def test_coefficients_are_written_in_pieces(format, tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.pricing.engine.risks.RISKS_PER_PIECE", 5)
    rows = pl.concat(book(line, 13).with_columns(line=line) for line in range(3))
    rows = rows.with_columns(pl.col("exposure", "loss") * (pl.col("policy") > 4))  # the first piece has no cells
    law = {"means": 30, "covariance": np.eye(9) + 1, "risk": "policy", "period": "year", "by": "line"}
    linear = fc.linear_credibility(rows, loss="loss", weight="exposure", **law)
    for result in (linear, quietly("barycenter", rows, by="line"), quietly("origin", rows, by="line", degree=2)):
        result.write(tmp_path / "out", format)
        assert fc.load(tmp_path / "out").coefficients.equals(result.coefficients)


@pytest.mark.parametrize("name", ["barycenter", "evolutionary", "counts"])
def test_year_ends_written_as_months_are_not_priced_a_month_ahead(name):
    rows = BOOK.with_columns(year=pl.col("year") * 100 + 12)
    with pytest.raises(fc.InputError, match="Set grain to 'year'"):
        fit(name, rows)
    close(premiums(quietly(name, rows, grain="year")), premiums(quietly(name, BOOK)), 1e-12)
    with pytest.raises(fc.InputError, match="Set grain to 'quarter'"):
        fit(name, BOOK.with_columns(year=2020 * 100 + 3 * (1 + pl.col("year") % 4)))
