import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def small_batches(monkeypatch):
    """Rows arrive seven at a time, so that small tests cross many batch boundaries."""
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 7)


@pytest.fixture(scope="session", autouse=True)
def each_kernel_compiles_once():
    yield
    modules = [module for name, module in sys.modules.items() if name.startswith("fastcred_kernels.")]
    kernels = [one for module in modules for one in vars(module).values() if hasattr(one, "targetoptions")]
    twice = {one.__name__: one.signatures for one in kernels if one.targetoptions.get("nogil") and one.signatures[1:]}
    assert not twice
