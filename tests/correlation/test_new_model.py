"""The correlation model that docs/extending.md shows."""

from tests import contract
from tests.correlation.equicorrelation import Equicorrelation


class TestContract(contract.Contract):
    estimators = [Equicorrelation()]
