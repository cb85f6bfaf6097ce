"""Compile every model ahead of time, for images and clusters: `python -m skgarch.compile`."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

import skgarch as sg
from skgarch.base._forecaster import BaseForecaster
from skgarch.datasets import make_dcc, make_tree_dcc
from skgarch.model_selection import RollingWindowSplit, rolling_forecast

__all__: list[str] = []


def _models() -> Iterator[BaseForecaster[Any]]:
    """Every estimator, then the options that have kernels of their own."""
    kinds = (getattr(sg, name) for name in sg.__all__)
    yield from (kind() for kind in kinds if issubclass(kind, BaseForecaster))
    yield from (sg.GARCH(dist=dist, ar_lags=1) for dist in ("t", "skewt", "ged", "jsu"))
    yield sg.GARCH(ma_lags=1, variance_in_mean="variance")
    yield sg.TreeGARCH(splitter="best")
    yield sg.DCC(likelihood="composite", corrected=True)
    yield from (sg.TreeDCC(dynamics=form) for form in ("constant", "dcc", "level", "general"))
    yield sg.BEKK(structure="full")


def _main() -> None:
    few, many = make_tree_dcc(400, 3, random_state=0), make_dcc(200, 16, random_state=0)
    holed = pd.DataFrame(few, copy=True)
    holed.iloc[50, 0] = math.nan
    jobs = [(model, few) for model in _models()] + [
        (sg.TwoStepGARCH(), many),
        (sg.MultiscaleGARCH(), many),
    ]
    jobs += [(model, holed) for model in (sg.TwoStepGARCH(), sg.EWMA(), sg.MultiscaleGARCH())]
    warnings.simplefilter("ignore")  # these fits serve only to reach the kernels
    for model, returns in jobs:
        start = time.perf_counter()
        model.fit(returns).score(returns)
        model.forecast(2, n_paths=100).value_at_risk()
        model.std_errors()
        print(f"{time.perf_counter() - start:5.1f} s  {model!r}", flush=True)
    rolling_forecast(sg.TwoStepGARCH(), few, RollingWindowSplit(len(few) - 5, 1))


if __name__ == "__main__":
    _main()
