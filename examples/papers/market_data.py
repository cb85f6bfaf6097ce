"""Finds the market data that the replications need, in the folder SKGARCH_DATA."""

import os
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("SKGARCH_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))


def read(name):
    if not (DATA / name).exists():
        raise SystemExit(f"This needs {name}. Set SKGARCH_DATA to the folder that holds it.")
    return pd.read_csv(DATA / name, index_col=0, parse_dates=True)
