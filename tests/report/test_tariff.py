"""What the report and the console show of a tariff and its validation."""

import re

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from fastcred.tariff.rating.combined import combined_relativities
from fastcred.tariff.rating.terms import Rating
from policies import glm, rates
from support import close

AGE = np.concatenate([np.arange(18, 90), np.tile(np.arange(30, 70), 9)])
ROWS = pl.DataFrame({"age": AGE, "exposure": 100.0, "claims": np.round(20 + 60 * np.exp((18 - AGE) / 8))})
ROWS = ROWS.with_columns(amount=pl.col("claims") * pl.when(pl.col("age") < 60).then(100.0).otherwise(150.0))


def figure(result, title):
    [section] = result.plot(title)._sections
    [drawn] = section.figures
    return drawn


def severity(**terms):
    return fc.glm(ROWS, loss="amount", weight="claims", family="gamma", **terms)


@pytest.mark.parametrize("frequency", [{"splines": {"age": 5}}, {"numeric": "age"}, {"factors": "age"}])
@pytest.mark.filterwarnings("ignore:Nearly all the weight")
@pytest.mark.parametrize("cuts", [[60], []])
def test_a_column_that_a_product_has_in_two_ways(frequency, cuts):
    product = glm(ROWS, **{"factors": [], **frequency}) * severity(bands={"age": cuts})
    assert product.validate(ROWS).actual_expected.num_rows >= 9
    combined = combined_relativities(Rating.stored(product.settings, product._tables).portfolios[0], product.settings)
    if cuts:
        ages, relativities = combined["age"]
        close(relativities * product.coefficients["relativity"][0].as_py(), rates(product, ages.to_frame("age")))
        assert "product of the tariff's terms" in figure(product, "age").note


def test_every_level_of_a_long_ordered_factor_is_drawn():
    tariff = glm(ROWS, factors="age")
    assert figure(tariff, "age").drawing.count("<circle") == 72
    assert figure(tariff.validate(ROWS), "age").drawing.count("<circle") == 2 * 72


def test_of_a_long_factor_without_order_the_oddest_levels_are_drawn():
    tariff = glm(ROWS.with_columns(make=pl.format("make {}", "age")), factors="make")
    drawn = figure(tariff, "make")
    assert (">make 18<" in drawn.drawing, drawn.note[:12]) == (True, "Of 72 levels")


def attention(result):
    """The report's points of attention, each of which the console must show too."""
    points = re.findall("<li>(.*?)</li>", result._repr_html_().replace("&#39;", "'"))
    assert all(point in repr(result).partition("\n\n")[0] for point in points)
    return " ".join(points)


def test_what_needs_attention_in_a_validation():
    tariff = glm(ROWS, factors="age")
    flat = glm(ROWS, factors=[])
    assert attention(tariff.validate(ROWS, against=flat)) == ""
    assert "90.0% of it" in attention((tariff / 0.9).validate(ROWS))
    today = ROWS.with_columns(today=rates(tariff, ROWS))
    assert "worse than 'today' does" in attention(flat.validate(today, against="today", against_per="weight"))
    backwards = glm(ROWS.with_columns(claims=100 - pl.col("claims")), factors="age")
    assert "worse than a flat rate" in attention(backwards.validate(ROWS))
    with pytest.warns(fc.FastcredWarning, match="priced as new"):
        unseen = glm(ROWS[1:], factors="age", unseen="base").validate(ROWS)
    assert "priced as new, as the tariff lacks their level of 'age'" in attention(unseen)


def test_misses_that_cancel_between_portfolios_need_attention():
    rows = pl.concat([ROWS.with_columns(line=pl.lit(line)) for line in ("car", "van")])
    later = rows.with_columns(pl.col("claims") * pl.when(line="car").then(0.8).otherwise(1.2))
    assert "80.0% of it in car, 120.0% of it in van" in attention(glm(rows, factors="age", by="line").validate(later))


def test_the_findings_of_a_tariff_are_named_though_its_table_is_cut():
    with pytest.warns(fc.FastcredWarning, match="No claims"):
        tariff = glm(ROWS.with_columns(pl.col("claims") * (pl.col("age") < 89)), factors="age")
    assert "(no claims): 'age' = '89'" in attention(tariff)
