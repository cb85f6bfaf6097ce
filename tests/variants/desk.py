from skgarch import CCC, GJRGARCH, TwoStepGARCH
from skgarch.volatility.seasonal._seasonal import SeasonalGARCH

VARIANTS = [
    SeasonalGARCH(GJRGARCH(ar_lags=1), season="weekday", targets=["C", "A"], dist="t"),
    TwoStepGARCH(SeasonalGARCH(season="weekday", targets=["A", "B"]), CCC()),
]
