import pytest
from hypothesis import HealthCheck, settings

from fastcred_kernels import signatures

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def small_batches(monkeypatch):
    """Rows arrive seven at a time, so that small tests cross many batch boundaries."""
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 7)


@pytest.fixture(scope="session", autouse=True)
def kernels_are_called_with_the_types_that_they_declare():
    """fastcred warm compiles those types alone, so a call with any other would compile again."""
    yield
    kernels = {name: signatures.kernel_named(name) for name in signatures.kernel_names()}
    calls = [(name, types) for name, one in kernels.items() for types in one.signatures]
    assert not [(name, types) for name, types in calls if types != signatures.signature_of(kernels[name])]
