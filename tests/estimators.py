"""The estimators that the shared suites run on."""

import importlib
import pkgutil

from sklearn.decomposition import FastICA

import skgarch
from skgarch import (
    CCC,
    DAGARCH,
    DAMGARCH,
    DCC,
    EGARCH,
    EWMA,
    FIGARCH,
    GARCH,
    GJRGARCH,
    OGARCH,
    RSDC,
    SCC,
    STCC,
    VARMAGARCH,
    VCC,
    FlexGARCH,
    TreeDCC,
    TreeGARCH,
    TwoStepGARCH,
)
from skgarch.base._forecaster import BaseForecaster
from tests import variants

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
    TreeGARCH(targets="A", ar_lags=1, partition=("residual", 0.0), asymmetric=True, dist="t"),
    TreeGARCH(targets=["A", "C"], splitter="random", criterion="aic", split_mean=False),
    TreeDCC(dynamics="dcc", criterion="aic", shrinkage=0, dist="t"),
    TreeDCC(dynamics="constant", grow_on="average", window=100, likelihood="composite"),
    STCC(transition="A", transition_window=3, transition_decay=0.7, constant_pairs=[("B", "C")]),
    SCC(asymmetric=True, proxy="ratio"),
    RSDC(n_regimes=3, restricted=True),
    VCC(asymmetric=True, dist="t", window=3),
    TwoStepGARCH(correlation=RSDC()),
    TwoStepGARCH(GJRGARCH(targets=["A", "C"]), STCC(transition="B"), joint=True),
    DAMGARCH(structure="diagonal", common_dynamics=True, thresholds="empirical"),
    DAMGARCH(regions="orthants", targets=["A", "B"]),
    VARMAGARCH(asymmetric=True),
    FlexGARCH(ar_lags=1, targets=["C", "A"]),
    OGARCH(decomposition=FastICA(), volatility=GJRGARCH(ar_lags=1)),
    EWMA(decay="fit", fit_intercept=True, shrinkage=0.05),
    TwoStepGARCH(TreeGARCH(targets=["A", "C"]), TreeDCC()),
    TwoStepGARCH(GJRGARCH(targets=["A", "C"], ar_lags=1), CCC()),
]

# Further variants are listed by topic, a file each.
for module in pkgutil.iter_modules(variants.__path__):
    VARIANTS += importlib.import_module(f"tests.variants.{module.name}").VARIANTS

ESTIMATORS = DEFAULTS + VARIANTS
