"""What every hypothesis test returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd
from scipy import stats


@dataclass(frozen=True)
class TestResult:
    """The outcome of a hypothesis test.

    Attributes
    ----------
    statistic : float
        The test statistic. Tests that go column by column give a Series for a table.
    pvalue : float
        Probability, under the null hypothesis, of a statistic at least as extreme. It has the
        shape of `statistic`.
    df : int or None
        Degrees of freedom, where the null distribution has them.
    details : dict
        Further quantities, which each test lists.
    """

    __test__: ClassVar[bool] = False  # or pytest would collect it wherever it is imported

    statistic: float | pd.Series
    pvalue: float | pd.Series
    df: int | None = None
    details: dict[str, Any] = field(default_factory=dict)


def chi_squared(statistic: float, df: int, details: dict[str, Any] | None = None) -> TestResult:
    """Make the result of a test whose statistic is chi-squared."""
    return TestResult(float(statistic), float(stats.chi2.sf(statistic, df)), df, details or {})
