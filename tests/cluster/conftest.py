import pytest

from workers import running


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    with running(tmp_path_factory.mktemp("workers")) as workers:
        yield workers


@pytest.fixture(autouse=True)
def _several_shards(monkeypatch):
    monkeypatch.setattr("fastcred.cluster.reading.FEWEST_SHARDS", 4)
