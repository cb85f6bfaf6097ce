import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgarch import CCC, SCC, VCC
from skgarch.preprocessing import Winsorizer
from tests.estimators import DEFAULTS

# SCC and VCC have one, but find no dynamics in the noise that the checks fit them to.
WITHOUT_MEMORY = (Winsorizer, CCC, SCC, VCC)


def expected_failures(estimator):
    failures = {"check_fit1d": "one series of returns is valid input"}
    if not isinstance(estimator, WITHOUT_MEMORY):
        failures["check_methods_sample_order_invariance"] = "rows are a time series"
        failures["check_methods_subset_invariance"] = "rows are a time series"
    return failures


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([*DEFAULTS, Winsorizer()], expected_failed_checks=expected_failures)
def test_sklearn_check(estimator, check):
    check(estimator)
