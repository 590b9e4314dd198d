import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcred as fc
from fastcred.ingest.keys import coders
from fastcred.ingest.keys.coders import GridCoder, IntCoder, PairCoder, TableCoder, TextCoder
from fastcred.ingest.keys.sorting import order_of, sorted_text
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


@pytest.mark.parametrize("prefix", ["P", "POLICY/MOTOR/2024/é", None])
@pytest.mark.parametrize("threads", [2, 5])
def test_threads_that_share_a_table_give_the_same_codes(monkeypatch, prefix, threads):
    monkeypatch.setattr(coders, "MANY_KEYS", 50)
    monkeypatch.setattr(coders, "ROWS_PER_THREAD", 16)
    numbers = np.random.default_rng(2).integers(0, 3000, 20_000).tolist()
    keys = [None if one % 97 == 0 else f"{prefix}{one}" if prefix else one << 40 for one in numbers]
    options, known = fc.Options(threads=threads), {}
    coder = TextCoder(options=options) if prefix else IntCoder(options)
    for start in range(0, len(keys), 500):
        batch = keys[start : start + 500]
        assert coder.encode(pl.Series(batch)).tolist() == encode(batch, known)
    assert list(coder.values()) == list(known)


@pytest.mark.parametrize("levels", [1, 300, 20_000])
def test_keys_from_a_parquet_dictionary(tmp_path, levels):
    """Each row group has its own dictionary, in which long text lies at other places."""
    numbers = np.random.default_rng(3).integers(-1, levels, 90_000)
    keys = [None if one < 0 else f"{one}{' of a long name' * (one % 2)}" for one in numbers.tolist()]
    pl.DataFrame({"key": keys}).write_parquet(tmp_path / "keys.parquet", row_group_size=30_000)
    coder = TextCoder()
    codes = [coder.encode(one["key"]) for one in pl.scan_parquet(tmp_path / "keys.parquet").collect_batches()]
    assert np.concatenate(codes).tolist() == encode(keys, {})


SMALL_OR_FAR = st.integers(0, 9) | st.integers(0, 300) | st.just(1 << 20)


@given(st.lists(st.lists(st.tuples(SMALL_OR_FAR, SMALL_OR_FAR), max_size=40), max_size=6))
@pytest.mark.parametrize("kind", [TableCoder, GridCoder])
def test_tables_of_pairs_match_a_dictionary(kind, batches):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coders, "SAMPLE_ROWS", 1)
        coder, known = kind(), {}
        for batch in batches * 2:
            left, right = np.array(batch, np.int32).reshape(-1, 2).T.copy()
            assert coder.encode(left, right).tolist() == encode(batch, known)
    assert list(zip(*coder.values(), strict=True)) == list(known)


@given(st.sampled_from(["", "ab", "a long shared prefix"]), st.sets(st.text("\0aé\U0001f600", max_size=14), min_size=1))
def test_text_sorts_by_its_bytes(prefix, ends):
    texts = [prefix + end for end in ends]
    labels, rows = sorted_text(pl.Series(texts))
    assert labels.to_list() == [texts[row] for row in rows] == sorted(texts, key=str.encode)


@given(st.lists(st.integers(0, 9) | st.integers(0, 2**63 - 1), min_size=1))
def test_numbers_sort_stably(numbers):
    assert order_of(np.array(numbers)).tolist() == sorted(range(len(numbers)), key=numbers.__getitem__)
