import pytest

from workers import running


@pytest.fixture(scope="package")
def cluster():
    with running() as workers:
        yield workers


@pytest.fixture(autouse=True)
def _several_shards(monkeypatch):
    monkeypatch.setattr("fastcred.cluster.reading.FEWEST_SHARDS", 4)
