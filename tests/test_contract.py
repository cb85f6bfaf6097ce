from tests import contract
from tests.estimators import ESTIMATORS


class TestContract(contract.Contract):
    estimators = ESTIMATORS
