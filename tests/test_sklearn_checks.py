import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgarch.preprocessing import Winsorizer
from tests.estimators import DEFAULTS


def expected_failures(estimator):
    failures = {"check_fit1d": "one series of returns is valid input"}
    if not isinstance(estimator, Winsorizer):
        failures["check_methods_sample_order_invariance"] = "rows are a time series"
        failures["check_methods_subset_invariance"] = "rows are a time series"
    return failures


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([*DEFAULTS, Winsorizer()], expected_failed_checks=expected_failures)
def test_sklearn_check(estimator, check):
    check(estimator)
