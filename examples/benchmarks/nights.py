"""Run `skgarch risk` on sixty nights of raw Euro Stoxx prices, and check what each report names.

    python examples/benchmarks/nights.py

A listing, a delisting, a suspension, an unadjusted split and a revised price are put in.
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from windows import read

from skgarch._cli.main import main

N_NIGHTS = 60
LISTED, DELISTED, SUSPENDED, RESUMED, SPLIT, REVISED = 5, 12, 20, 35, 42, 50  # on these nights


def spoiled_prices():
    prices = read("eurostoxx50_prices.csv.gz")[-1500:]
    names = dict(zip("abcde", prices.columns[prices[-100:].notna().all()]))
    night = np.arange(len(prices)) - (len(prices) - N_NIGHTS)
    prices.loc[night < LISTED, names["a"]] = np.nan
    prices.loc[night >= DELISTED, names["b"]] = np.nan
    prices.loc[(night >= SUSPENDED) & (night < RESUMED), names["c"]] = np.nan
    prices.loc[night >= SPLIT, names["d"]] /= 2
    return prices, names


def expected_notes(night, a, b, c, d, e):
    events = {
        f"'{a}' is a new listing": night >= LISTED,
        f"'{b}' has had no price since": night >= DELISTED,
        f"'{c}' has had no price since": SUSPENDED <= night < RESUMED,
        f"'{c}' was suspended": night >= RESUMED,
        f"'{d}' moved by -": night >= SPLIT,
        "2-for-1 split": night >= SPLIT,
        f"revised since the previous file: '{e}'": night == REVISED,
    }
    return [text for text, has_happened in events.items() if has_happened]


def run_night(night, prices, names):
    """The value at risk, and the events that the report did not name."""
    prices = prices[: len(prices) - N_NIGHTS + night + 1].copy()
    if night >= REVISED:
        prices.loc[prices.index[REVISED - night - 4], names["e"]] *= 1.02
    previous = []
    if night:
        previous = ["--previous", str(Path("prices.csv").replace("previous.csv"))]
    prices.to_csv("prices.csv")
    held = pd.Series(1e6, prices.columns[prices.notna().any()], name="value")
    held.rename_axis("asset").to_csv("book.csv")
    with contextlib.redirect_stderr(io.StringIO()) as said:
        code = main(["risk", "prices.csv", "book.csv", "--output", "risk.json", *previous])
    if code:
        return np.nan, [said.getvalue()]
    report = json.loads(Path("risk.json").read_text())
    notes = " ".join(report["notes"])
    missed = [text for text in expected_notes(night, **names) if text not in notes]
    return report["summary"]["value_at_risk"], missed


if __name__ == "__main__":
    prices, names = spoiled_prices()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        risks, missed = zip(*(run_night(night, prices, names) for night in range(N_NIGHTS)))
    print("value at risk in millions:", *(f"{risk / 1e6:.2f}" for risk in risks))
    print("not named:", {night: texts for night, texts in enumerate(missed) if texts})
    sys.exit(any(missed))
