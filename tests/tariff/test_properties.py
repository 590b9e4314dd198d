import tempfile
from functools import reduce
from unittest.mock import Mock, patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from fastcred.tariff.fitting.algebra import independent
from fastcred.tariff.fitting.design import Design
from fastcred.tariff.fitting.solver import Solver
from fastcred.tariff.rows.bands import equal_weight_cuts
from fastcred.tariff.rows.reader import BlockReader
from fastcred.tariff.rows.sample import Sample
from fastcred.tariff.spec import Spec
from naive import glm as naive
from policies import free, glm, policies, summary
from support import cli, close, values

ROWS = policies()
RICH = {"numeric": "age", "bands": {"size": 3}, "interactions": ["zone:fuel", "fuel:age"], "offset": "shift"}
few = settings(max_examples=10)


def test_the_kernel_equals_a_dense_product():
    spec = Spec.stored(glm(ROWS, **RICH, family="tweedie").settings)
    design = Design(sample := Sample(BlockReader(ROWS, spec, fc.Options()), spec), spec.terms)
    [block], coefficients = sample.blocks, np.random.default_rng(0).normal(0, 0.1, design.size)
    columns = []
    for first, term in zip(design.edges, spec.terms, strict=False):
        levels = np.column_stack([np.zeros(ROWS.height), *(sample.levels(block, name) for name in term.factors)])
        columns.append(first + np.unique(levels, axis=0, return_inverse=True)[1].ravel())
    own = [sample.standardised(block, "age") if term.numeric else 1 for term in spec.terms]
    expected = naive.information(
        columns, own, design.size, block.ratio(), block.weight(), ROWS["shift"].to_numpy(), coefficients, 1.5
    )
    found = Solver(design, spec.law).evaluate(coefficients)
    close(found.information, expected[0], atol=1e-9)
    close(found.score, expected[1], atol=1e-9)


def test_dependent_columns_are_found_across_blocks():
    columns = np.random.default_rng(0).normal(size=(400, 300))
    columns[:, 5], columns[:, 130], columns[:, 299] = columns[:, 1], columns[:, 6:129].sum(1), 0
    assert np.flatnonzero(~independent(np.tril(columns.T @ columns), np.full(300, 1e-6))).tolist() == [5, 130, 299]


@few
@given(st.integers(0, 999))
def test_poisson_balances_in_every_level(seed):
    rows = policies(seed, 400)
    rated = pl.DataFrame(glm(rows, numeric="age").predict(rows))
    for factor in ("zone", "fuel"):
        sums = rated.group_by(factor).agg(pl.col("claims").sum(), (pl.col("rate") * pl.col("exposure")).sum())
        close(sums["rate"], sums["claims"])


@few
@given(st.integers(0, 999), st.sampled_from([1e-9, 7, 1e12]), st.sampled_from(["log", "identity", -1]))
def test_scale_row_order_and_base_change_no_rate(seed, scale, link):
    rows, model = policies(seed, 400), {"loss": "size", "family": "gamma", "link": link, "numeric": "age"}
    changed = rows.with_columns(pl.col("size") * scale, pl.col("age") * 1e6 + 1e12)
    other = glm(changed.reverse(), **model, base={"zone": 3})
    close(values(other.predict(changed), "rate") / scale, values(glm(rows, **model).predict(rows), "rate"), 1e-6)


def test_weights_equal_offsets():
    logged = ROWS.with_columns(pl.col("exposure").log())
    one, other = glm(ROWS), glm(logged, weight=None, offset="exposure")
    close(free(other).select("coefficient", "std_error"), free(one).select("coefficient", "std_error"), 1e-7)
    for name in ("deviance", "null_deviance", "aic"):
        close(summary(other)[name], summary(one)[name])


def test_any_threads_and_batches_give_the_same_bits(monkeypatch):
    monkeypatch.setattr("fastcred.tariff.rows.reader.BLOCK_ROWS", 100)
    expected = glm(ROWS, **RICH, options=fc.Options(threads=1))
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 77)
    assert glm(ROWS, **RICH, options=fc.Options(threads=3)).coefficients == expected.coefficients


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_stored_tariff_scores_a_row_alone_as_in_a_batch(format, tmp_path):
    tariff = glm(ROWS, **RICH, credibility="year")
    tariff.write(tmp_path / "tariff", format)
    loaded, expected = fc.load(tmp_path / "tariff"), tariff.predict(ROWS)["rate"].to_pylist()
    assert (repr(loaded), loaded.settings, loaded.coefficients) == (repr(tariff), tariff.settings, tariff.coefficients)
    for row in range(5):
        ROWS[row].write_csv(tmp_path / "row.csv")
        assert loaded.predict(tmp_path / "row.csv")["rate"].to_pylist() == [expected[row]]
    assert loaded.predict(ROWS.clear()).num_rows == 0


def test_rows_on_disk_give_the_same_bits_as_in_memory_and_blocks_the_same_figures(monkeypatch):
    model = {**RICH, "credibility": "year", "loss": "few"}
    rows = ROWS.with_columns(few=pl.col("claims") * ((pl.col("zone") < 3) | (pl.col("fuel") == "diesel")))
    with pytest.warns(fc.FastcredWarning, match="No claims"):
        whole = glm(rows, **model)
    monkeypatch.setattr("fastcred.tariff.rows.reader.BLOCK_ROWS", 128)
    with pytest.warns(fc.FastcredWarning):
        held = glm(rows, **model)
    monkeypatch.setattr("fastcred.tariff.rows.spill.MOST_BYTES", 5000)
    monkeypatch.setattr("tempfile.TemporaryFile", files := Mock(wraps=tempfile.TemporaryFile))
    with pytest.warns(fc.FastcredWarning):
        assert glm(rows, **model).coefficients == held.coefficients
    assert files.called
    close(values(held.coefficients, "coefficient"), values(whole.coefficients, "coefficient"), 1e-11, 1e-13)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), min_size=1, max_size=80), st.integers(2, 9))
def test_cuts_found_block_by_block_are_numpys_quantiles(rows, count):
    x, weight = np.array(rows, float).T
    blocks = [(x[at : at + 9], weight[at : at + 9]) for at in range(0, len(x), 9)]
    known = np.quantile(x, np.arange(1, count) / count - 1e-11, weights=weight, method="inverted_cdf")
    known[known == x.min()] = x[x > x.min()].min(initial=np.inf)
    with patch("fastcred.tariff.rows.bands._thinned", lambda _, own: own[:: 1 + len(own) // 3]):
        cuts = equal_weight_cuts(lambda how, work: reduce(how, (work(*block) for block in blocks)), count)
    assert cuts == sorted(set(known) - {np.inf})


def test_bands_of_equal_weight():
    table = pl.DataFrame(glm(ROWS, bands={"age": 4}).coefficients).filter(term="age")
    close(table["weight"], [ROWS["exposure"].sum() / 4] * 4, 0.01)


def test_margins_and_association():
    tariff = glm(ROWS, loss="amount", weight="claims", family="gamma")
    checks = tariff.check(ROWS, exposure="exposure")
    sums = pl.col("exposure", "claims", "amount").sum()
    for table, factors in ((checks.one_way[:4], ["zone"]), (checks.two_way, ["zone", "fuel"])):
        expected = ROWS.group_by(factors).agg(sums).sort(factors)
        close(values(table, "exposure"), expected["exposure"])
        close(values(table, "frequency"), expected["claims"] / expected["exposure"])
        close(values(table, "severity"), expected["amount"] / expected["claims"])
    close(values(checks.two_way, "fitted"), values(tariff.predict(expected), "rate"))
    observed = expected["claims"].to_numpy().reshape(4, 2)
    even = np.outer(observed.sum(1), observed.sum(0)) / observed.sum()
    close(values(checks.association, "cramers_v"), np.sqrt(((observed - even) ** 2 / even).sum() / observed.sum()))
    assert checks.residuals["leverage"].null_count == (ROWS["claims"] == 0).sum()


def test_the_command_line(tmp_path):
    ROWS.write_csv(tmp_path / "rows.csv")
    common = [tmp_path / "rows.csv", "--loss", "claims", "--weight", "exposure"]
    flags = "--factors zone --factors fuel --bands age=30,60 --bands size/3 --interactions zone:fuel"
    flags += " --base zone=0 --period year"
    done = cli("glm", *common, *flags.split(), "--out", tmp_path / "tariff", "--checks", tmp_path / "checks")
    tariff = glm(ROWS, bands={"age": [30, 60], "size": 3}, interactions=["zone:fuel"], base={"zone": 0})
    assert (done.stdout, fc.load(tmp_path / "checks").type3) == (f"{tariff}\n", tariff.check(ROWS).type3)
    done = cli("price", *common, "--risk", "year", "--prior", tmp_path / "tariff")
    assert done.stdout == f"{fc.buhlmann_straub(ROWS, risk='year', loss='claims', weight='exposure', prior=tariff)}\n"
