"""Save a small fit of every estimator, with its answers, for later releases to load.

Run `python -m tests.saved.make_fixtures` from the project's root. The fixtures of a released
format stand for the files that users hold, so they are never made again: `--add` writes only
those of new estimators.
"""

import argparse
import pickle
import shutil
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import Ridge

from skgarch import GARCH, EventGARCH, MultiscaleGARCH, PooledGARCH, RegressorGARCH
from skgarch._saving import FORMAT_VERSION
from skgarch.preprocessing import OHLCReturns, PriceReturns, Winsorizer
from tests.contract import name_of, sample_for
from tests.estimators import ESTIMATORS

FOLDER = Path(__file__).parent
DATES = sample_for(GARCH()).index[15:420:20].strftime("%Y-%m-%d").tolist()
# A ridge is a few arrays, and so loads under any version of scikit-learn. Boosted trees do not.
PORTABLE = [
    RegressorGARCH(Ridge(), targets=["A", "B"], variance_exog="C")
    if isinstance(estimator, RegressorGARCH)
    else estimator
    for estimator in ESTIMATORS
]
WITH_LISTING = MultiscaleGARCH(PooledGARCH(n_estimators=3))  # Its column C is young.
SAVED = [
    *PORTABLE,
    MultiscaleGARCH(EventGARCH(GARCH(), {"date": DATES, "asset": ["A"] * len(DATES)})),
    WITH_LISTING,
    OHLCReturns(),
    PriceReturns(),
    Winsorizer(k=2),
]
BAR = ["Open", "High", "Low", "Close"]
N_TRAIN, N_NEW = 400, 12


def stem_of(estimator):
    return f"{type(estimator).__name__}-{zlib.crc32(name_of(estimator).encode()):08x}"


def answers(model, X):
    """What a model says about new rows X, as plain arrays. The model is left as it was."""
    found = {"transform": model.transform(X)}
    if hasattr(model, "predict"):
        # With given shocks, the answer does not depend on NumPy's random streams.
        shocks = np.resize(np.sin(np.arange(1.0, 14.0)), (4, 3, len(model.location_)))
        found |= {
            "predict": model.predict(X),
            "score_samples": model.score_samples(X),
            "forecast": model.forecast(3, shocks=shocks, future="hold").covariance,
            "params": model.params_,
            "names": [f"{component}/{name}" for component, name in model.params_.index],
            "loglik": model.summary().statistics["loglik"],
        }
    if hasattr(model, "partial_fit"):
        updated = pickle.loads(pickle.dumps(model)).partial_fit(X[:5])
        has_calendar = "events=" in repr(model)
        found["partial_fit"] = updated.transform(X[5:] if has_calendar else X[5:].to_numpy())
    return {name: np.asarray(value) for name, value in found.items()}


def read_rows(arrays):
    columns = BAR if arrays["X"].shape[1] == len(BAR) else ["A", "B", "C"]
    return pd.DataFrame(arrays["X"], pd.DatetimeIndex(arrays["dates"]), columns)


def write(estimator, folder):
    data = sample_for(estimator)[: N_TRAIN + N_NEW]
    if isinstance(estimator, PriceReturns | OHLCReturns):
        data = np.exp(data.cumsum() / 100)
    if isinstance(estimator, OHLCReturns):
        fields = [data["A"], data.max(axis=1), data.min(axis=1), data["C"]]
        data = pd.concat(fields, axis=1, keys=BAR)
    if estimator is WITH_LISTING:
        data.iloc[: N_TRAIN - 30, 2] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model, X = clone(estimator).fit(data[:N_TRAIN]), data[N_TRAIN:]
    path = folder / stem_of(estimator)
    arrays = {"X": X.to_numpy(), "dates": X.index.to_numpy(), **answers(model, X)}
    np.savez_compressed(path.with_suffix(".npz"), **arrays)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(model, protocol=4))


def main(arguments=None, root=FOLDER, estimators=SAVED):
    parser = argparse.ArgumentParser(description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--add", action="store_true", help="write only the missing fixtures")
    mode.add_argument("--overwrite", action="store_true", help="only for an unreleased format")
    options, folder = parser.parse_args(arguments), root / f"v{FORMAT_VERSION}"
    if folder.exists() and options.overwrite:
        shutil.rmtree(folder)
    if folder.exists() and not options.add:
        sys.exit(f"{folder} exists. Give --add, or --overwrite if the format is not released.")
    folder.mkdir(exist_ok=True)
    for estimator in estimators:
        if not (folder / f"{stem_of(estimator)}.pickle").exists():
            write(estimator, folder)


if __name__ == "__main__":
    main()
