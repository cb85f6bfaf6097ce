"""Choosing between the density and scenarios, and warning of what the choice leaves out."""

from __future__ import annotations

import numpy as np

from skgarch._io.messages import warn
from skgarch._io.options import check, choice, number
from skgarch._model.fitted import RiskTraits
from skgarch._numeric.types import Array

METHOD = choice("auto", "density", "historical")


def check_level(level: float) -> None:
    """Refuse a level that is no probability, and question one that is a confidence."""
    check("level", level, number(0, 1, "()"))
    if level > 0.5:
        warn(
            f"level={level} is the probability of the tail, so this is a loss that is exceeded "
            f"{100 * level:g}% of the time. For a confidence of {100 * level:g}%, give "
            f"level={1 - level:.10g}."
        )


def choose_method(method: str, traits: RiskTraits, held: Array | None, own_shocks: bool) -> str:
    """Resolve "auto" to "density" or "historical", and warn of what the method leaves out.

    `held` (n, N) has the portfolio's weights, if any. `own_shocks` says that the user gave
    `shocks`.
    """
    check("method", method, METHOD)
    needs_dependence = not traits.joint and not own_shocks and holds_several(held)
    if method == "auto":
        preferred = traits.prefers_scenarios and not (own_shocks or traits.reads_future)
        method = "historical" if preferred or needs_dependence else "density"
    if method == "historical" and own_shocks:
        raise ValueError(
            'method="historical" simulates nothing, so it cannot use the shocks that forecast was '
            'given. Leave out shocks, or give method="density".'
        )
    if method == "historical" and traits.reads_future:
        warn(
            "Historical scenarios do not see the drivers' values beyond step 1. For a risk that "
            'follows them, give method="density", and for a portfolio put the model in '
            "TwoStepGARCH."
        )
    if method == "density" and needs_dependence:
        warn_of_independence('method="density"', ', or give method="historical"')
    if traits.of_residuals:
        warn(
            "This is the risk of standardized residuals, as a correlation model knows no "
            "volatilities. For the risk of returns, use TwoStepGARCH(volatility, correlation)."
        )
    return method


def holds_several(held: Array | None) -> bool:
    """Tell whether a portfolio's weights (n, N) have two assets or more in any row."""
    return held is not None and bool((np.count_nonzero(held, axis=1) > 1).any())


def warn_of_independence(what: str, other_cure: str = "") -> None:
    """Say that a volatility model is being asked about a portfolio."""
    warn(
        f"A volatility model has no correlations, so {what} takes the assets as independent. That "
        f"understates the risk of most portfolios. Use MultiscaleGARCH or TwoStepGARCH{other_cure}."
    )
