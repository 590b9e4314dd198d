import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from fastcred.cluster import summaries
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import MOMENTS

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
LENIENT = fc.Options(max_rejected=1)


def case(name):
    return json.loads((CASES / f"{name}.json").read_text())


def outside(name):
    """A public data set that the project may not carry."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is licensed apart from the project, and is not in ../shared/data")
    return path


def values(table, name):
    return np.array(table[name].to_pylist(), float)


def close(actual, expected, rtol=1e-9, atol=0.0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def random_book(seed=0, risks=12, periods=6):
    """Unbalanced and shuffled, with one row per risk and year."""
    random = np.random.default_rng(seed)
    policy, year = np.arange(risks).repeat(periods), np.tile(np.arange(2010, 2010 + periods), risks)
    exposure = random.uniform(0.2, 9, len(policy))
    loss = random.gamma(4 * exposure, random.gamma(3, 1, risks)[policy])
    frame = pl.DataFrame({"policy": policy, "year": year, "exposure": exposure, "loss": loss})
    return frame.filter((random.random(len(policy)) < 0.8) | (year < 2012)).sample(fraction=1, shuffle=True, seed=seed)


def price(data, **arguments):
    return fc.buhlmann_straub(data, **{"risk": "policy", "loss": "loss", "weight": "exposure", **arguments})


def python(*arguments, env=None, **keywords):
    command = [sys.executable, "-P", *map(str, arguments)]
    env = {**os.environ, **(env or {})}
    return subprocess.run(command, capture_output=True, encoding="utf-8", env=env, timeout=300, **keywords)


def cli(*arguments, **keywords):
    return python("-m", "fastcred", *arguments, **keywords)


def merged(frames, columns, statistic=MOMENTS, **keywords):
    """The summary that comes of summarising each frame alone."""
    books = [Book(frame, columns, fc.Options(), **keywords) for frame in (frames[0], *frames)]
    return summaries.merge_summaries(
        books[0], statistic, [summaries.summarise_piece(book, statistic) for book in books[1:]]
    )
