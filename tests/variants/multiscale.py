"""Nonlinear shrinkage, diagonal VCC, and the multiscale models with other parts."""

from skgarch import DCC, GJRGARCH, STCC, VCC, MultiscaleDCC, MultiscaleGARCH, TwoStepGARCH

VARIANTS = [
    DCC(target="nonlinear"),
    VCC(structure="diagonal"),
    TwoStepGARCH(correlation=MultiscaleDCC(half_lives=[20], dist="t")),
    MultiscaleGARCH(GJRGARCH(targets=["C", "A"], ar_lags=1), STCC(transition="B"), smoothing=0.3),
]
