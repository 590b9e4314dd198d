import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastcred.ingest.keys import coders
from fastcred.ingest.keys.coders import IntCoder, PairCoder, TextCoder
from naive.keys import encode

INTEGERS = st.one_of(st.none(), st.integers(-20, 20), st.integers(-5000, 5000), st.integers(-(2**63), 2**63 - 1))
TEXT = st.one_of(st.none(), st.text(max_size=30), st.text("a\0", max_size=3).map("a long shared prefix".__add__))


@given(st.lists(st.lists(INTEGERS, max_size=30), max_size=6))
def test_integers_match_a_dictionary(batches):
    coder, known = IntCoder(), {}
    for batch in batches * 2:
        assert coder.encode(pl.Series(batch, dtype=pl.Int64)).tolist() == encode(batch, known)
    assert coder.values().tolist() == list(known)
    keys, codes = coder.ascending()
    assert list(zip(keys, codes, strict=True)) == sorted(known.items())


@given(st.lists(st.lists(TEXT, max_size=30), max_size=6))
def test_text_matches_a_dictionary(batches):
    coder, known = TextCoder(), {}
    for batch in batches + [batch[::-1] for batch in batches]:
        sliced = pl.Series(["skipped", *batch], dtype=pl.String)[1:]
        assert coder.encode(sliced).tolist() == encode(batch, known)
    assert coder.values().to_list() == list(known)


@given(st.lists(st.lists(st.tuples(st.integers(-1, 3), st.integers(-1, 40)), max_size=9), max_size=6), st.booleans())
def test_pairs_match_a_dictionary(batches, codes):
    coder, known = PairCoder(codes), {}
    for batch in batches * 2:
        left, right = np.array(batch, np.int32).reshape(-1, 2).T.copy()
        pairs = [None if a < 0 or (codes and b < 0) else (a, b) for a, b in batch]
        assert coder.encode(left, right).tolist() == encode(pairs, known)
    assert list(zip(*coder.values(), strict=True)) == list(known)


@pytest.mark.parametrize("length", range(1, 42))
def test_every_byte_of_a_key_counts(length):
    keys = ["x" * length] + ["x" * at + "y" + "x" * (length - at - 1) for at in range(length)]
    pairs = [key for other in keys for key in (keys[0], other)]
    coder = TextCoder()
    assert coder.encode(pl.Series(pairs)).tolist() == encode(pairs, {})
    assert coder.values().to_list() == keys


def test_long_text_lies_in_several_buffers(monkeypatch):
    monkeypatch.setattr(coders, "BUFFER_BYTES", 64)
    keys = [f"{number}{'é' * (number % 30)}" for number in range(500)]
    coder = TextCoder()
    coder.encode(pl.Series(keys))
    coder.close()
    assert coder.values().to_list() == keys


@pytest.mark.parametrize("form", ["dense", "drifting", "sparse", "short", "long"])
def test_tables_grow(form):
    numbers = np.random.default_rng(1).integers(0, 150_000, 400_000)
    numbers = {"drifting": -np.sort(numbers), "sparse": numbers << 40}.get(form, numbers)
    prefix = {"short": "P", "long": "POLICY/MOTOR/2024/é"}.get(form)
    keys = [f"{prefix}{number}" for number in numbers] if prefix else numbers.tolist()
    coder, known = TextCoder() if prefix else IntCoder(), {}
    for start in range(0, len(keys), 30_000):
        batch = keys[start : start + 30_000]
        assert coder.encode(pl.Series(batch)).tolist() == encode(batch, known)
    assert list(coder.values()) == list(known)
