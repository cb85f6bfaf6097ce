"""The cost of forecasting 2,500 rows from 10 rows before each, in one-step filters.

python examples/benchmarks/horizon_speed.py
"""

import time
import timeit

import pandas as pd

import skgarch as sg
from skgarch.datasets import make_dcc

MODELS = [
    (sg.GARCH(), 1),
    (sg.GJRGARCH(ar_lags=1, dist="skewt"), 3),
    (sg.FIGARCH(), 1),
    (sg.TwoStepGARCH(), 3),
    (sg.TwoStepGARCH(), 30),
    (sg.TwoStepGARCH(correlation=sg.CCC()), 3),
    (sg.TwoStepGARCH(correlation=sg.RSDC()), 3),
    (sg.EWMA(), 3),
    (sg.FlexGARCH(), 3),
    (sg.OGARCH(), 3),
    (sg.VARMAGARCH(), 3),
]


def milliseconds(model, X, **options):
    def call():
        return model.filter(X, **options).covariance

    return 1000 * min(timeit.repeat(call, timer=time.process_time, number=1, repeat=7))


if __name__ == "__main__":
    rows = {}
    for model, n_assets in MODELS:
        X = make_dcc(2500, n_assets, random_state=0)
        one = milliseconds(model.fit(X), X)
        rows[repr(model), n_assets] = {
            "one step, ms": one,
            "step 10": milliseconds(model, X, horizon=10) / one,
            "sum of 10": milliseconds(model, X, horizon=10, cumulative=True) / one,
        }
    print(pd.DataFrame(rows).T.round(1).to_string())
