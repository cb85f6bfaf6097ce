"""The last digits of the returns decide no fit, or else the fit says that they do."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import APARCH, GARCH, ComponentGARCH
from skgarch.base._estimator import fitted_state
from skgarch.base._uniqueness import warn_if_not_unique
from skgarch.datasets import make_garch
from tests.contract import sample_for


@pytest.mark.parametrize("column", "ABC")
def test_component_garch_has_one_fit_in_all_units(column):
    X = sample_for(GARCH())[column][:150]
    found = [ComponentGARCH().fit(X * u).predict(X * u) / u**2 for u in (1, 3, 7, 11, 13, 0.01)]
    assert_allclose(found, np.broadcast_to(found[0], np.shape(found)), rtol=1e-3)


def test_two_components_of_one_rate_can_be_given():
    fixed = {"rho": 0.9, "alpha[1]": 0.1, "beta[1]": 0.8}
    assert ComponentGARCH(fixed_params=fixed).fit(make_garch(300, random_state=0)).converged_


def test_a_fit_that_a_nudge_moves_says_so():
    X = make_garch(300, random_state=0)
    first, other = (fitted_state(GARCH().fit(rows)).model for rows in (X, 1.1 * X))
    with pytest.warns(UserWarning, match="optimum of GARCH is not unique"):
        warn_if_not_unique("GARCH", first, X.to_numpy(), lambda rows: other)


def test_a_clear_optimum_is_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        APARCH().fit(make_garch(400, alpha=0.15, beta=0.8, random_state=1))
