import matplotlib
import pytest
from hypothesis import Phase, settings

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=8, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
