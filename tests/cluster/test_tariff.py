import polars as pl
import pytest

import fastcred as fc
from policies import glm, policies
from support import LENIENT
from workers import in_files

ROWS = policies().sort("zone").with_row_index("number").with_columns(broker=pl.col("number") % 40)
MODELS = {
    "plain": {},
    "rich": {"numeric": "age", "bands": {"size": 4}, "interactions": ["zone:fuel", "fuel:age"], "offset": "shift"},
    "gamma": {"loss": "size", "family": "gamma", "link": -1, "base": "first"},
    "tweedie": {"loss": "amount", "family": "tweedie", "credibility": "broker"},
    "binomial": {"loss": "renewed", "weight": "trials", "family": "binomial"},
    "smooth": {"splines": {"age": 4}, "monotone": {"year": "increasing"}, "cluster_by": "broker"},
    "portfolios": {"by": "year", "bands": {"age": 3}},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_glm_gives_one_machines_result_though_no_file_has_every_level(cluster, tmp_path, name):
    cluster.compare(glm, in_files(tmp_path, ROWS), **MODELS[name])


def test_rejected_rows_empty_files_and_levels_without_claims(cluster, tmp_path):
    rows = ROWS.with_columns(
        claims=pl.col("claims") * (pl.col("zone") != 3), fuel=ROWS["fuel"].scatter([7, 1400], None)
    )
    ROWS.clear().write_csv(in_files(tmp_path, rows, suffix="csv") / "none.csv")
    tariff = cluster.compare(glm, tmp_path, options=LENIENT)
    assert (tariff.rows.rejected, tariff.findings["finding"].to_pylist()) == (2, ["no claims"])
    cluster.fail_alike(glm, tmp_path, "2 of 1,500 rows cannot be used", fc.Options(max_rejected=0))


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_between_base_levels_of_one_weight(cluster, tmp_path, seed):
    covers = {"glass": pl.col("claims"), "theft": pl.col("claims") * 2}
    rows = pl.concat(policies(seed).with_columns(claims=claims, cover=pl.lit(name)) for name, claims in covers.items())
    tariff = cluster.compare(glm, in_files(tmp_path, rows.sample(fraction=1, shuffle=True, seed=seed)), factors="cover")
    assert tariff.coefficients["status"].to_pylist() == ["ok", "base", "ok"]


@pytest.mark.slow
@pytest.mark.parametrize("fold_by", [None, "broker"])
def test_cross_validation_has_one_machines_folds(cluster, tmp_path, fold_by):
    penalty = fc.Penalty([0.1, 0.003], 0.5, folds=2, fold_by=fold_by)
    cluster.compare(glm, in_files(tmp_path, ROWS, 2), penalty=penalty)
