import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.contract")

DATA = Path(os.environ.get("SKGARCH_DATA", Path(__file__).parents[2] / "shared" / "data"))


# The quick tier has these files whole, and these tests of the contract for every estimator.
QUICK_FILES = {"test_released_api.py", "test_saved.py", "test_wrappers.py"}
QUICK_TESTS = {
    "test_shapes_and_positive_definiteness",
    "test_cannot_look_ahead",
    "test_fitted_attributes",
    "test_forecast_continues_predict",
    "test_simulation_is_the_filter_run_forward",
    "test_slopes_match_differences",
    "test_partial_fit_row_by_row",
    "test_imports_point_down_and_at_public_sklearn",
}


def pytest_itemcollected(item):
    name = getattr(item, "originalname", "")
    if name in QUICK_TESTS or (item.path.name in QUICK_FILES and "format_1" not in name):
        item.add_marker("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where all that the tests need is there, as .ci/run says, skipping for want of it fails."""
    report = yield
    if report.skipped and os.environ.get("SKGARCH_COMPLETE") and not hasattr(report, "wasxfail"):
        reason = str(report.longrepr[-1])
        if "SKGARCH_DATA" in reason or "could not import" in reason:
            report.outcome, report.longrepr = "failed", f"This test must run here. {reason}"
    return report


def market_data(name, **options):
    if not DATA.is_dir():
        pytest.skip("there is no folder of market data; see SKGARCH_DATA")
    return pd.read_csv(DATA / name, **options)


def dated(name):
    return market_data(name, index_col=0, parse_dates=True)


@pytest.fixture(scope="session")
def dow():
    return dated("dow30_returns.csv.gz")


@pytest.fixture(scope="session")
def index_prices():
    return dated("indices.csv.gz")


@pytest.fixture(scope="session")
def eurostoxx_prices():
    return dated("eurostoxx50_prices.csv.gz")


@pytest.fixture(scope="session")
def dem_gbp():
    return market_data("dem_gbp_returns.csv")
