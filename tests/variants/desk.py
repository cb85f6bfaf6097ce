from skgarch import CCC, GJRGARCH, SeasonalGARCH, TwoStepGARCH

VARIANTS = [
    SeasonalGARCH(GJRGARCH(ar_lags=1), season="weekday", targets=["C", "A"], dist="t"),
    TwoStepGARCH(SeasonalGARCH(season="weekday", targets=["A", "B"]), CCC()),
]
