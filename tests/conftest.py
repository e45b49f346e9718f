import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from skrel.datasets import load_generator_fans

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=8, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def fans():
    return load_generator_fans().target
