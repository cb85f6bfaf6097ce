"""The estimators that the shared suites run on."""

from sklearn.decomposition import FastICA

import skgarch
from skgarch import (
    APARCH,
    BEKK,
    CCC,
    DAGARCH,
    DAMGARCH,
    DCC,
    EGARCH,
    EWMA,
    FIGARCH,
    GARCH,
    GJRGARCH,
    MSGARCH,
    OGARCH,
    RSDC,
    SCC,
    STCC,
    VARMAGARCH,
    VCC,
    FlexGARCH,
    ForestGARCH,
    MultiscaleDCC,
    MultiscaleGARCH,
    PooledGARCH,
    SeasonalGARCH,
    TreeDCC,
    TreeGARCH,
    TwoStepGARCH,
)
from skgarch.base._forecaster import BaseForecaster

# Every exported estimator, so that none can be left out.
DEFAULTS = [
    kind() for kind in map(vars(skgarch).get, skgarch.__all__) if issubclass(kind, BaseForecaster)
]

VARIANTS = [
    # Volatility
    GARCH(p=2, q=2, ar_lags=2, dist="t", variance_init="backcast"),
    GARCH(ar_lags=1, ma_lags=2, dist="t"),
    GJRGARCH(targets=["C", "A"], mean_exog="B", dist="skewt", variance_targeting=True),
    GJRGARCH(targets=["A", "C"], ma_lags=1, variance_in_mean="volatility"),
    EGARCH(targets="A", variance_exog="B", dist="ged", fit_intercept=False),
    APARCH(dist="jsu", ar_lags=1),
    FIGARCH(truncation=50, dist="t", ar_lags=1),
    DAGARCH(quantiles=(0.2,), dist="t"),
    MSGARCH(targets="A", asymmetric=True, dist="t", ar_lags=1, variance_init="sample"),
    SeasonalGARCH(GJRGARCH(ar_lags=1), season="weekday", targets=["C", "A"], dist="t"),
    TreeGARCH(targets="A", ar_lags=1, partition=("residual", 0.0), asymmetric=True, dist="t"),
    TreeGARCH(targets=["A", "C"], splitter="random", criterion="aic", split_mean=False),
    TreeGARCH(targets="A", split_features=[{"B": 0.9, "C": 0.1}, "residual"], criterion="aic"),
    ForestGARCH(targets="A", n_estimators=2, dist="t"),
    PooledGARCH(GJRGARCH(), targets="A", ar_lags=1, dist="t", n_estimators=5),
    # Correlation
    CCC(dist="t", target="ledoit-wolf"),
    DCC(asymmetric=True, dist="t"),
    DCC(corrected=True, likelihood="composite"),
    DCC(structure="diagonal"),
    DCC(target="nonlinear"),
    VCC(asymmetric=True, dist="t", window=3),
    VCC(structure="diagonal"),
    STCC(transition="A", transition_window=3, transition_decay=0.7, constant_pairs=[("B", "C")]),
    SCC(asymmetric=True, proxy="ratio"),
    RSDC(n_regimes=3, restricted=True),
    TreeDCC(dynamics="dcc", criterion="aic", shrinkage=0, dist="t"),
    TreeDCC(dynamics="constant", grow_on="average", window=100, likelihood="composite"),
    TreeDCC(dynamics="level", dist="t", partition=("fast_surprise", 0.0, ("A", 0.0), None)),
    TreeDCC(dynamics="general", max_thresholds=0),
    # Covariance, in two steps
    TwoStepGARCH(correlation=RSDC()),
    TwoStepGARCH(GJRGARCH(targets=["A", "C"]), STCC(transition="B"), joint=True),
    TwoStepGARCH(TreeGARCH(targets=["A", "C"]), TreeDCC()),
    TwoStepGARCH(GJRGARCH(targets=["A", "C"], ar_lags=1), CCC()),
    TwoStepGARCH(SeasonalGARCH(season="weekday", targets=["A", "B"]), CCC()),
    TwoStepGARCH(correlation=MultiscaleDCC(half_lives=[20], dist="t")),
    TwoStepGARCH(PooledGARCH(n_estimators=5), DCC()),
    TwoStepGARCH(GJRGARCH(dist="skewt"), DCC(dist="t"), copula=True),
    TwoStepGARCH(MSGARCH(targets=["A", "B"]), RSDC(), copula=True),
    MultiscaleGARCH(GJRGARCH(targets=["C", "A"], ar_lags=1), STCC(transition="B"), smoothing=0.3),
    # Covariance, as a whole
    EWMA(decay="fit", fit_intercept=True, shrinkage=0.05),
    OGARCH(decomposition=FastICA(), volatility=GJRGARCH(ar_lags=1)),
    BEKK(structure="full", targets=["A", "B"], variance_targeting=True),
    BEKK(structure="scalar", asymmetric=True, dist="t"),
    FlexGARCH(ar_lags=1, targets=["C", "A"]),
    VARMAGARCH(asymmetric=True),
    VARMAGARCH(blocks=[["A", "C"]], variance_targeting=True),
    DAMGARCH(structure="diagonal", common_dynamics=True, thresholds="empirical"),
    DAMGARCH(regions="orthants", targets=["A", "B"]),
]

ESTIMATORS = DEFAULTS + VARIANTS
