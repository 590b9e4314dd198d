"""Single kernels on one thread, a million rows each: pytest bench."""

import numpy as np
import polars as pl
import pytest

from fastcred.ingest.keys.coders import IntCoder, TextCoder
from fastcred_kernels import moments
from fastcred_kernels.arrays import read_only

ROWS, RISKS = 1_000_000, 100_000
RANDOM = np.random.default_rng(0)
AMOUNT, WEIGHT = read_only(RANDOM.gamma(2, 50, ROWS)), read_only(RANDOM.uniform(0.5, 5, ROWS))
LAYOUTS = {
    "sorted": np.arange(ROWS) // (ROWS // RISKS),
    "by period": np.arange(ROWS) % RISKS,
    "shuffled": RANDOM.permutation(ROWS) % RISKS,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["dense", "sparse", "text"])
def test_encode(benchmark, layout, form):
    keys, coder = pl.Series(LAYOUTS[layout] << (30 if form == "sparse" else 0)), IntCoder
    if form == "text":
        keys, coder = "POL" + keys.cast(pl.String), TextCoder
    assert benchmark(lambda: coder().encode(keys)).max() == RISKS - 1


def test_screen(benchmark):
    assert benchmark(moments.screen, AMOUNT, WEIGHT, True, np.empty(ROWS)) == (0, pytest.approx(AMOUNT.sum()))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_accumulate(benchmark, layout):
    out = np.zeros((RISKS, 4))
    benchmark(moments.accumulate, LAYOUTS[layout].astype(np.int32), AMOUNT / WEIGHT, WEIGHT, out)
    assert out[0, moments.MEAN] == pytest.approx(
        AMOUNT[LAYOUTS[layout] == 0].sum() / WEIGHT[LAYOUTS[layout] == 0].sum()
    )
