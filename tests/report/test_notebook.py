import re

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import MODELS, book, quietly
from fastcred import samples
from fastcred.bindings import RESULTS
from fastcred.report.page import render
from nightly import RESERVE, Night
from saving import heard
from support import CASES, random_book

HOSTILE = "<img src=x>"
BOOK = random_book(1, 30).with_columns(zone=pl.format(HOSTILE + "{}", pl.col("policy") % 3))
AMOUNTS = {"loss": "loss", "weight": "exposure"}
CLAIMS = {"origin": "origin", "valuation": "year", "value": "paid", "cumulative": True}
TRIANGLES = samples.triangles(2, 6).with_columns(company=pl.lit(HOSTILE))


def tariff():
    return fc.glm(BOOK, **AMOUNTS, factors="zone", family="gamma")


def experience():
    terms, payments = samples.terms_and_payments(300, 3)
    names = {"risk": "policy", "start": "inception", "end": "expiry", "claim_date": "loss_date", "amount": "paid"}
    return fc.experience(terms, payments, **names, premium="written", as_of="2024-12-31")


OTHERS = {
    "plain": lambda: fc.buhlmann_straub(BOOK, risk=["zone", "policy"], **AMOUNTS),
    "auto": lambda: fc.auto(BOOK, risk="policy", period="year", **AMOUNTS),
    "linear": lambda: fc.linear_credibility(
        BOOK, risk="policy", period="year", **AMOUNTS, means=3, covariance=np.eye(7) + 1
    ),
    "tariff": tariff,
    "checks": lambda: tariff().check(BOOK),
    "validation": lambda: tariff().validate(BOOK),
    "reserves": lambda: fc.reserve(TRIANGLES, **CLAIMS, by=["company", "line"], method=["mack", "auto"]),
    "reserve back-test": lambda: fc.backtest_reserves(CASES / "raa.csv", **CLAIMS),
    "premium back-test": lambda: fc.backtest_premiums(BOOK, risk="policy", period="year", **AMOUNTS),
    "experience": experience,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    night = Night(tmp_path_factory.mktemp("job")).add("1.parquet", BOOK)
    TRIANGLES.write_parquet(night.home / "claims.parquet")
    job = night.plan(reserve=RESERVE | {"by": "line"}).run()
    models = {f"model {name}": quietly(name, book()) for name in MODELS}
    return {"job": job, **models, **{name: heard(make)[0] for name, make in OTHERS.items()}}


def drawings(html):
    return re.findall(r"<svg.*?</svg>", html, re.S)


def test_every_kind_of_result_is_tried(results):
    assert {one._kind for one in results.values()} == set(RESULTS)


def test_a_result_shows_its_tables_and_keeps_text_as_text(results):
    for name, result in results.items():
        html = result._repr_html_()
        assert ("<table" in html, HOSTILE in html + result.plot()._repr_html_()) == (True, False), name
        assert not re.search(r"\b(nan|None)\b", html), name


def test_the_pictures_are_those_of_the_report(results, tmp_path):
    for name, result in results.items():
        result.write(tmp_path / name)
        own = drawings(result.plot()._repr_html_())
        assert own == drawings(render(tmp_path / name).decode()), name
        assert own or name == "checks"


def test_every_table_goes_to_pandas_and_polars(results):
    for result in results.values():
        for table in (None, *result._table_names()):
            assert result.to_pandas(table).shape == result.to_polars(table).shape
    assert results["plain"].to_polars().equals(pl.DataFrame(results["plain"].premiums))
    assert results["job"].to_polars("totals").equals(pl.DataFrame(results["job"].reserve.totals))
    assert results["reserves"].to_polars("residuals").height == 2 * 15
    with pytest.raises(fc.InputError, match="Did you mean 'premiums'"):
        results["plain"].to_pandas("premium")


def test_pictures_are_chosen_by_title_and_written(results, tmp_path):
    plots = results["reserves"].plot("cash")
    assert plots.titles == ["Cash flows"]
    plots.write(tmp_path / "plots.html")
    assert len(drawings((tmp_path / "plots.html").read_text("utf-8"))) == 1
    (tmp_path / "mine.html").write_text("mine")
    for call, words in [
        (lambda: plots.write(tmp_path / "mine.html"), "would be overwritten"),
        (lambda: plots.write(tmp_path / "plots.png"), r"ends in \.html"),
        (lambda: results["reserves"].plot("pie"), "Cash flows"),
    ]:
        with pytest.raises(fc.InputError, match=words):
            call()


def test_a_triangle_is_laid_out_by_origin_and_age():
    rows = pl.read_csv(CASES / "raa.csv").with_columns(age=12 * (pl.col("year") - pl.col("origin") + 1))
    run = fc.reserve(CASES / "raa.csv", **CLAIMS)
    expected = rows.sort("origin", "age").pivot("age", index="origin", values="paid")
    assert (run.triangle().to_polars().rows(), run.triangle().table.column_names) == (expected.rows(), expected.columns)
    assert [len(line.split()) for line in repr(run.triangle()).splitlines()[2:]] == list(range(11, 1, -1))
    assert run.triangle()._repr_html_().count('class="number"></td>') == 45
    assert run.triangle(projected=True).table["120"].to_pylist() == pytest.approx(run.reserves["ultimate"].to_pylist())


def test_a_triangle_is_named_by_its_keys(results):
    run, keys = results["reserves"], {"company": HOSTILE, "line": "liability"}
    first = TRIANGLES.filter(line="liability", origin=2019)["paid"]
    triangle = run.triangle(keys, values="increment", method="auto")
    assert triangle.to_pandas().iloc[0, 1:].cumsum().tolist() == pytest.approx(first.to_list())
    assert HOSTILE not in triangle._repr_html_()
    for arguments, words in [
        ({}, "a value for 'company'"),
        ({"keys": keys | {"line": "hail"}}, "no cells for"),
        ({"keys": keys, "values": "incurred"}, "no values"),
        ({"keys": keys, "method": "clark"}, "no method"),
    ]:
        with pytest.raises(fc.InputError, match=words):
            run.triangle(**arguments)
