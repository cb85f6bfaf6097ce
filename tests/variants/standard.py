from skgarch import APARCH, BEKK, DCC, GARCH, GJRGARCH, MSGARCH, RSDC, TwoStepGARCH

VARIANTS = [
    GARCH(ar_lags=1, ma_lags=2, dist="t"),
    GJRGARCH(targets=["A", "C"], ma_lags=1, variance_in_mean="volatility"),
    APARCH(dist="jsu", ar_lags=1),
    MSGARCH(targets="A", asymmetric=True, dist="t", ar_lags=1, variance_init="sample"),
    BEKK(structure="full", targets=["A", "B"], variance_targeting=True),
    BEKK(structure="scalar", asymmetric=True, dist="t"),
    TwoStepGARCH(GJRGARCH(dist="skewt"), DCC(dist="t"), copula=True),
    TwoStepGARCH(MSGARCH(targets=["A", "B"]), RSDC(), copula=True),
]
