from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastcred.ingest.cleaning.casts import decimals_as_floats, text_as_floats
from fastcred.ingest.keys import spelling
from fastcred.ingest.keys.views import addresses_of, views_of
from fastcred_kernels import numbers

NEAR_NUMBERS = st.text("0019.-/:e +é", max_size=18) | st.from_regex(r"-?[0-9]{0,10}\.?[0-9]{0,9}", fullmatch=True)


@settings(max_examples=600)
@given(st.lists(st.none() | NEAR_NUMBERS, max_size=2))
def test_text_is_read_as_polars_reads_it(texts):
    text = pl.Series(texts, dtype=pl.String)
    assert str(text_as_floats(text).to_list()) == str(text.cast(pl.Float64, strict=False).to_list())


def test_the_kernel_itself_takes_every_plain_form():
    digits = "123456789012345"
    texts = [f"{sign}{digits[:a]}.{digits[a:b]}" for sign in ("", "-") for b in range(1, 16) for a in range(b + 1)]
    texts += [digits[:size] for size in range(1, 16)]
    (views, buffers), out = views_of(pl.Series(texts)), np.empty(len(texts))
    assert numbers.from_text(views, addresses_of(buffers), out)
    assert out.tolist() == list(map(float, texts))


UNITS = st.none() | st.integers(-999, 999) | st.integers(-(2**54), 2**54) | st.integers(-(10**27), 10**27)


@given(st.lists(UNITS, min_size=1, max_size=3), st.sampled_from([0, 2, 9, 22, 25]))
def test_decimals_become_the_nearest_float(units, scale):
    decimals = [None if one is None else Decimal(one).scaleb(-scale) for one in units]
    values = pl.Series([Decimal(1), *decimals], dtype=pl.Decimal(38, scale))[1:]
    assert decimals_as_floats(values).to_list() == [None if one is None else float(one) for one in decimals]


@pytest.mark.parametrize(
    "odd", ["5", "-12", "0", "007", "-0", "7.", "7.0", "1.5", "+3", "1e3", "9007199254740993", None]
)
def test_many_labels_become_integers_as_few_do(monkeypatch, odd):
    labels = pl.Series("key", ["10", "999999999999999", odd])
    expected = spelling.integers_if_lossless(labels)
    monkeypatch.setattr(spelling, "MOST_TYPED", 0)
    assert spelling.integers_if_lossless(labels).equals(expected, check_dtypes=True, check_names=True)
