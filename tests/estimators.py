"""The estimators that the shared suites run on."""

import skgarch
from skgarch import (
    CCC,
    DAGARCH,
    DCC,
    EGARCH,
    FIGARCH,
    GARCH,
    GJRGARCH,
    TwoStepGARCH,
)
from skgarch.base._forecaster import BaseForecaster

# Every exported estimator, so that none can be left out.
DEFAULTS = [
    kind() for kind in map(vars(skgarch).get, skgarch.__all__) if issubclass(kind, BaseForecaster)
]

VARIANTS = [
    GARCH(p=2, q=2, ar_lags=2, dist="t", variance_init="backcast"),
    GJRGARCH(targets=["C", "A"], mean_exog="B", dist="skewt", variance_targeting=True),
    EGARCH(targets="A", variance_exog="B", dist="ged", fit_intercept=False),
    FIGARCH(truncation=50, dist="t", ar_lags=1),
    DAGARCH(quantiles=(0.2,), dist="t"),
    CCC(dist="t", target="ledoit-wolf"),
    DCC(asymmetric=True, dist="t"),
    DCC(corrected=True, likelihood="composite"),
    DCC(structure="diagonal"),
    TwoStepGARCH(GJRGARCH(targets=["A", "C"], ar_lags=1), CCC()),
]

ESTIMATORS = DEFAULTS + VARIANTS
