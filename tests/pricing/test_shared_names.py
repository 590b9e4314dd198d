"""A key may have the name of any column of a fit, and no figure changes."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from nightly import same
from support import random_book

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
BOOK = random_book(risks=24, periods=7).with_columns(line=pl.col("policy") % 2, zone=pl.col("policy") % 3, manual=10.0)
BOOK = BOOK.with_columns(loss=pl.col("loss").round())
LOADING = {"loading": fc.VarianceLoading(0.1)}
MODELS = {
    "buhlmann-straub": (fc.buhlmann_straub, {"prior": "manual", "variance_power": 1, **LOADING}),
    "robust": (fc.buhlmann_straub, {"robust": True, "decay": 0.9}),
    "hierarchical": (fc.hierarchical, LOADING),
    "crossed": (fc.crossed, {}),
    "hachemeister": (fc.hachemeister, LOADING),
    "evolutionary": (fc.evolutionary, LOADING),
    "evolutionary-counts": (fc.evolutionary_counts, {"weight": None}),
    "limited-fluctuation": (fc.limited_fluctuation, {}),
    "linear": (fc.linear_credibility, {"means": [10] * 8, "covariance": np.eye(8) + 1, "weight": None}),
    "bayes": (fc.bayes, {"model": fc.PoissonGamma()}),
    "auto": (fc.auto, {}),
}


def fit_of(name, line="line", policy="policy"):
    function, arguments = MODELS[name]
    rows = BOOK.rename({"line": line, "policy": policy})
    keys = {"risk": policy}
    if function is fc.hierarchical:
        keys = {"levels": ["zone", policy]}
    if function is fc.crossed:
        keys = {"factors": [policy, "year"], "period": None}
    fit = function(rows, **{"by": line, "period": "year", "loss": "loss", "weight": "exposure"} | keys | arguments)
    renewals = rows.head(4).with_columns(year=2017, **{policy: pl.Series([0, 1, 98, 99])})
    return fit, fit.predict(renewals, into="new")


def figures(table):
    """A table by the places of its columns, without the texts, which may quote a key's name."""
    columns = [column for column in pl.DataFrame(table) if column.dtype != pl.String]
    return pl.DataFrame({f"column_{place}": column for place, column in enumerate(columns)})


@pytest.mark.parametrize("model", MODELS)
def test_keys_with_the_names_of_our_columns(model):
    usual, usual_prices = fit_of(model)
    names = {name for table in usual._tables.values() for name in table.column_names} - {*BOOK.columns, "relativity"}
    ours = sorted(names)
    for line, policy in zip(ours, [*ours[1:], ours[0]], strict=True):
        fit, prices = fit_of(model, line, policy)
        for name in usual._tables:
            same(figures(fit._tables[name]), figures(usual._tables[name]))
        assert fit.premiums.column_names[0] == line
        same(prices.rename_columns(usual_prices.column_names), usual_prices)
        assert repr(fit)


def test_a_structure_with_such_a_key_is_taken_back_and_reported():
    fit, _ = fit_of("hierarchical", "within", "weight")
    arguments = {"levels": ["zone", "weight"], "by": "within", "loss": "loss", "weight": "exposure"}
    again = fc.hierarchical(BOOK.rename({"line": "within", "policy": "weight"}), **arguments, structure=fit)
    assert again.premiums["premium"] == fit.premiums["premium"]
    assert "within (key)" in fit._repr_html_()


def test_a_weight_named_premium_stays_beside_the_prediction():
    rows = BOOK.rename({"exposure": "premium"})
    priced = fc.buhlmann_straub(rows, risk="policy", loss="loss", weight="premium").predict(rows)
    assert priced.column_names == [*rows.columns, "fastcred_premium"]
