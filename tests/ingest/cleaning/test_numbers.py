from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcred as fc
from fastcred.ingest.cleaning.numbers import decimal_evidence, is_missing, parse
from saving import heard, saved, text
from support import LENIENT

LOCALES = [(".", ""), (".", ","), (".", "'"), (".", "\u2019"), (".", " "), (",", ""), (",", ".")]
LOCALES += [(",", space) for space in " \xa0\u202f\u2009"]
SIGNS = ["-{}", "\u2212{}", "({})", "{}-", "- {}"]
CURRENCIES = ["{}", "€{}", "{} €", "EUR {}", "{} zł", "US${}", " {} ", "kr. {}"]


@given(
    st.lists(st.decimals(-(10**12), 10**12, places=2), min_size=1, max_size=9),
    *map(st.sampled_from, (LOCALES, SIGNS, CURRENCIES)),
    st.booleans(),
)
def test_every_spelling_of_a_number(numbers, locale, sign, currency, inside):
    def spell(number):
        digits = f"{abs(number):,f}".translate(str.maketrans({".": locale[0], ",": locale[1]}))
        signed = sign if number < 0 else "{}"
        return signed.format(currency.format(digits)) if inside else currency.format(signed.format(digits))

    column = pl.Series(map(spell, numbers))
    assert parse(column, locale[0]).to_list() == list(map(float, numbers))
    assert set(decimal_evidence(column)) == {locale[0]}


@given(st.decimals(-1000, 1000, places=3), st.sampled_from(["{}%", "{} %"]))
def test_a_percentage_is_the_nearest_float(number, form):
    assert parse(pl.Series([form.format(number)]), ".")[0] == float(number / Decimal(100))


@given(st.text("0123456789.,' -+()%€e", max_size=9))
def test_the_marks_disagree_only_where_that_is_noticed(written):
    column = pl.Series([written])
    point, comma = (parse(column, mark)[0] for mark in ".,")
    assert point is None or comma is None or point == comma or decimal_evidence(column)


@pytest.mark.parametrize(
    ("written", "number"),
    [
        ("-", 0),
        ("- EUR 1", -1),
        ("\u2013", 0),
        ("€ -", 0),
        ("12.-", 12),
        ("1,23,456.5", 123456.5),
        ("TRUE", 1),
        ("'12", 12),
        (".5", 0.5),
    ],
)
def test_customs(written, number):
    assert parse(pl.Series([written]), ".")[0] == number


@pytest.mark.parametrize(
    "written", ["1,23", "1,2345", "0,123", "12€50", "1.2.3", "1 2", "5k", "3 TEUR", "(-3)", "1-2", "#DIV/0!", "<5", "€"]
)
def test_what_is_no_number(written):
    column = pl.Series([written])
    assert (parse(column, ".")[0], is_missing(column)[0]) == (None, False)


def read(folder, losses, separator=";", other=1, **options):
    """Each loss as it was understood."""
    rows = [["policy", "loss", "exposure"], *([at, one, other] for at, one in enumerate(losses))]
    source = fc.Source(saved(folder, text(rows, separator)), **options)
    given = {"collective": 1, "within": 1, "between": 1}
    fit = fc.buhlmann_straub(source, risk="policy", ratio="loss", weight="exposure", structure=given, options=LENIENT)
    return fit.premiums["mean"].to_pylist()


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize(
    ("losses", "keywords", "first"),
    [
        (["1.234"] * 20 + ["2,5"], {}, 1234),
        (["1.234"] * 20 + ["2.5"], {}, 1.234),
        (["1.234"] * 20 + ["1.234.567"], {"separator": ","}, 1234),
        (["1,234"] * 20 + ["0,125"], {}, 1.234),
        (["1.234", "2"], {"other": "0,5"}, 1234),
        (["1,234", "2"], {"other": "0.5", "separator": ","}, 1234),
        (["1.234", "2"], {"separator": ","}, 1.234),
        (["1,234", "2,350", "612"], {}, 1234),
        (["1.234", "2"], {"decimal": ","}, 1234),
        (["1.234", "2"], {"decimal": "."}, 1.234),
    ],
)
def test_what_settles_the_decimal_mark(tmp_path, losses, keywords, first):
    assert read(tmp_path, losses, **keywords)[0] == first


@pytest.mark.parametrize(
    ("losses", "separator", "message"),
    [
        (["7", "1.234"], ";", "'loss' .*'1.234'.*Set decimal"),
        (["7", "1,234"], ",", "'loss' .*'1,234'.*Set decimal"),
        (["950", "1.200"], ",", "Set decimal"),
        (["1,5", "2.5"], ";", "mixes decimal marks"),
        (["€5", "6 EUR", "$7"], ";", "'eur', 'usd'"),
    ],
)
def test_doubt_is_asked_about(tmp_path, losses, separator, message):
    with pytest.raises(fc.InputError, match=message):
        read(tmp_path, losses, separator)


def test_the_odd_mark_is_rejected(tmp_path):
    means, warnings = heard(read, tmp_path, ["1,5", "2,5", "3.5"])
    assert (means, "not a number" in warnings) == ([1.5, 2.5, None], True)


@pytest.mark.parametrize("last", ["2.5", "2,5"])
def test_a_decimal_after_many_integers(tmp_path, last):
    assert read(tmp_path, [3] * 100_000 + [last])[-2:] == [3, 2.5]
