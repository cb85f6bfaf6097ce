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


def market_data(name, **options):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in the folder SKGARCH_DATA")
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
