import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import ALL, frame, lines, payments, random_increments, reserve
from support import LENIENT
from workers import in_files

BY = {"by": ["company", "line"], "cumulative": False}
CLAIMS = pl.concat(
    frame(*random_increments(seed, size, size), first=2010 - size).with_columns(
        company=seed // 2, line=pl.lit("ab"[seed % 2])
    )
    for seed, size in enumerate([5, 5, 6, 7, 7, 7, 4, 7, 1, 8, 8, 6])
).sample(fraction=1, shuffle=True, seed=0)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_every_method_gives_one_machines_result(cluster, tmp_path, suffix):
    methods = [*ALL, fc.CredibilityChainLadder(pool="line")]
    cluster.compare(reserve, in_files(tmp_path, CLAIMS, suffix=suffix), methods, **BY, volume="premium")


def test_side_tables_reach_every_shard(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere
    pl.DataFrame({"development": [12, 24], "factor": [1.7, 1.2]}).write_csv("factors.csv")
    volume = CLAIMS.select("company", "line", "origin", "premium").unique()
    extra = pl.DataFrame({"company": [0, 9], "line": "a", "origin": 2001, "premium": 80.0})
    methods = [fc.CapeCod(factors="factors.csv"), fc.Mack(drop=[(4, "b", 2003, 12)])]
    data = in_files(tmp_path / "data", CLAIMS).relative_to(tmp_path)
    run = cluster.compare(reserve, data, methods, **BY, volume=pl.concat([volume, extra], how="vertical_relaxed"))
    assert run.totals.num_rows == 2 * 13
    cluster.fail_alike(reserve, data, "no link ratio starts there", method=fc.Mack(drop=[(1990, 12)]), **BY)


def test_faults_that_show_only_once_the_triangles_stand(cluster, tmp_path):
    odd = [
        CLAIMS[:2].with_columns(year=pl.col("origin") - 1),
        CLAIMS[5:8].with_columns(paid=None),
        CLAIMS[:1].with_columns(company=None),
        CLAIMS[:4].with_columns(year=2030),
    ]
    data = in_files(tmp_path, pl.concat([*odd, CLAIMS], how="vertical_relaxed"))
    run = cluster.compare(reserve, data, **BY, as_of=2009, options=LENIENT)
    assert (run.rows.rejected, run.rows.empty) == (6, 4)


@pytest.mark.parametrize("by", [None, "line"])
def test_single_payments_are_added_up_where_they_are_read(cluster, tmp_path, by):
    rows = payments()
    rows = rows.with_columns(
        line=np.arange(rows.height) % 2, origin=pl.col("origin").dt.year(), year=pl.col("year").dt.year()
    )
    cluster.compare(reserve, in_files(tmp_path, rows), "mack", cumulative=False, by=by)


def test_a_shard_whose_triangles_all_begin_after_the_valuation(cluster, tmp_path):
    rows = pl.concat(frame(*random_increments(one, 3, 3), first=2001 + 4 * one).with_columns(co=one) for one in (0, 1))
    own = {"by": "co", "cumulative": False, "volume": "premium", "as_of": 2003}
    cluster.compare(reserve, in_files(tmp_path, rows), ["bornhuetter-ferguson", "mack"], **own)


def test_a_review(cluster, tmp_path):
    rows = lines(6).sample(fraction=1, shuffle=True, seed=0)
    ratios = pl.DataFrame({"line": [None, "f"], "loss_ratio": [0.7, 0.9]})
    legs = {"munich": fc.Munich(on="incurred"), "prior": fc.Benktander(loss_ratio=ratios)}
    overrides = pl.DataFrame({"line": ["a", "f"], "origin": 2007, "reserve": 5, "reason": "settled"})
    chosen = fc.Selection(methods=legs, weights={"munich": 0.4, "prior": 0.6}, overrides=overrides)
    data, own = in_files(tmp_path, rows), {"by": "line", "case": "case", "count": "claims", "volume": "premium"}
    review = {"discount": 0.03, "risk_adjustment": 0.75, "diagnostics": True, "correlation": 0.3}
    cluster.compare(reserve, data, [chosen, "frequency-severity", fc.Mack(one_year=True)], **own, **review)
    stray = fc.Selection(methods={"mack": "mack"}, overrides=overrides.with_columns(line=pl.Series(["a", "z"])))
    cluster.fail_alike(reserve, data, "Row 2 of overrides matches no origin", method=stray, **own)


def test_methods_that_pool(cluster, tmp_path):
    rows = lines(26).with_columns(pool=pl.col("line").is_in(["a", "z"]).cast(pl.Int8))
    methods = [fc.Auto(pool="pool"), fc.Auto(on="incurred"), fc.CredibilityChainLadder(on="incurred")]
    methods.append(fc.Selection(methods={"auto": "auto"}))
    cluster.compare(reserve, in_files(tmp_path, rows), methods, by=["pool", "line"], case="case", volume="premium")
