"""Nonlinear shrinkage, and the multiscale models with other parts."""

from skgarch import DCC, GJRGARCH, STCC, TwoStepGARCH
from skgarch.correlation.multiscale._multiscale import MultiscaleDCC
from skgarch.covariance.multiscale._multiscale import MultiscaleGARCH

VARIANTS = [
    DCC(target="nonlinear"),
    TwoStepGARCH(correlation=MultiscaleDCC(half_lives=[20], dist="t")),
    MultiscaleGARCH(GJRGARCH(targets=["C", "A"], ar_lags=1), STCC(transition="B"), smoothing=0.3),
]
