"""What the models around another one share: their options, and what they pass on."""

import pickle

import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skgarch import GARCH, MultiscaleGARCH, PooledGARCH, SeasonalGARCH
from skgarch._model.fitted import FittedModel
from skgarch.base._estimator import fitted_state
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit
from skgarch.volatility.wrapping._fit import WrappedFit

X = make_dcc(500, 2, random_state=0)


def names(model):
    return set(model.fit(X).params_.index.get_level_values(1))


def test_a_default_that_is_chosen_is_passed_on():
    chosen = SeasonalGARCH(GARCH(dist="t"), dist="normal")
    later = SeasonalGARCH(GARCH(dist="t")).set_params(dist="normal")
    for model in (chosen, later, clone(chosen), pickle.loads(pickle.dumps(later))):
        with pytest.warns(UserWarning, match="dist='normal' replaces dist='t' of its volatility"):
            assert "nu" not in names(model)
    with pytest.warns(UserWarning, match="fit_intercept=True replaces"):
        assert "mu" in names(PooledGARCH(GARCH(fit_intercept=False), fit_intercept=True))


@pytest.mark.filterwarnings("error")
def test_a_default_that_is_left_alone_is_not():
    model = SeasonalGARCH(GARCH(dist="t"))
    copies = SeasonalGARCH(**model.get_params(deep=False)), clone(model)
    for each in (model, *copies, clone(model).set_params(**model.get_params())):
        assert "nu" in names(each)


@pytest.mark.filterwarnings("ignore:.*replaces")
def test_a_search_fits_each_density():
    grid, cv = {"dist": ["normal", "t"]}, RollingWindowSplit(400, 100)
    found, plain = (
        GridSearchCV(model, grid, cv=cv).fit(X).cv_results_["mean_test_score"]
        for model in (SeasonalGARCH(GARCH(dist="t")), GARCH())
    )
    assert_array_equal(found, plain)
    assert found[0] != found[1]


def test_an_inner_option_that_is_overridden_warns():
    with pytest.warns(UserWarning, match="dist='t' replaces dist='normal'"):
        SeasonalGARCH(dist="t").set_params(volatility__dist="normal").fit(X)


def test_a_new_member_of_the_interface_is_not_forgotten():
    """Each is passed on, is a wrapper's own to write, or is built on those."""
    own = {"run", "expected_paths"}
    derived = {"expected", "advance", "next_moments", "announced", "typical_states"}
    same_in_all = {"bridges_gaps", "news_in_draw", "marginal", "risk_traits"}
    members = {name for name in vars(FittedModel) if name[0] != "_"}
    assert members - set(vars(WrappedFit)) == own | derived | same_in_all


def test_steadied_variances_keep_the_mean_of_their_model():
    steadied = fitted_state(MultiscaleGARCH(GARCH(ar_lags=1)).fit(X)).model.margins
    assert_array_equal(steadied.impulse_response(5), steadied.model.impulse_response(5))
