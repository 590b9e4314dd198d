import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastcred_kernels import moments as kernels
from fastcred_kernels.arrays import read_only
from naive.buhlmann import moments
from support import close

ROWS = st.lists(st.tuples(st.integers(0, 4), st.floats(-1e3, 1e3), st.just(0.0) | st.floats(1e-3, 1e3)), min_size=1)


def accumulated(rows):
    codes, ratios, weights = np.array(rows).reshape(-1, 3).T
    out = np.zeros((5, 4))
    kernels.accumulate(codes.astype(np.int32), ratios.copy(), read_only(weights), out)
    return out


@given(ROWS, st.integers(0, 10))
def test_accumulating_and_merging_match_exact_arithmetic(rows, cut):
    expected = np.zeros((5, 4))
    for code, record in moments(*zip(*rows, strict=True)).items():
        expected[code] = record
    merged = accumulated(rows[:cut])
    kernels.merge(np.arange(5, dtype=np.int32), accumulated(rows[cut:]), merged)
    close(accumulated(rows), expected, atol=1e-7)
    close(merged, expected, atol=1e-7)


@given(st.lists(st.tuples(st.floats(width=32), st.floats(width=32)), min_size=1, max_size=70), st.booleans())
def test_screen_matches_the_rule(rows, is_loss):
    amount, weight = (read_only(column) for column in np.array(rows).T)
    usable = np.isfinite(amount) & np.isfinite(weight) & (weight > 0)
    out = np.empty(len(rows))
    unused, loss = kernels.screen(amount, weight, is_loss, out)
    ratio = amount[usable] / weight[usable] if is_loss else amount[usable]
    assert (unused, np.isnan(out).tolist()) == ((~usable).sum(), (~usable).tolist())
    assert out[usable].tolist() == ratio.tolist()
    close(loss, np.abs(ratio) @ weight[usable])


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(-64, 63)), min_size=1, max_size=200))
def test_marks_find_exactly_the_repeats(rows):
    codes, periods = (np.array(column, np.int32) for column in zip(*rows, strict=True))
    repeated = np.zeros(5, bool)
    found = kernels.mark_periods(codes, periods, read_only(np.ones(len(rows))), np.zeros((5, 2), np.int64), repeated)
    assert found == len(rows) - len(set(rows))
    assert set(np.flatnonzero(repeated)) == {row[0] for row in rows if rows.count(row) > 1}
