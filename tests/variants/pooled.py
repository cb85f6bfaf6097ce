from skgarch import DCC, GJRGARCH, PooledGARCH, TwoStepGARCH

VARIANTS = [
    PooledGARCH(GJRGARCH(), targets="A", ar_lags=1, dist="t", n_estimators=5),
    TwoStepGARCH(PooledGARCH(n_estimators=5), DCC()),
]
