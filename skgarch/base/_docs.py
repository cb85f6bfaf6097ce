"""Writing a docstring section once, for all the estimators that share it."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SHARED = {
    "attributes": """
    params_ : Series
        Estimates in the caller's units, indexed by (component, name).
    loglik_, aic_, bic_ : float
        Log-likelihood of the training rows, and the information criteria.
    n_parameters_ : int
        Number of estimated parameters.
    converged_ : bool
        Whether every search reached a maximum.
    n_iter_ : int
        Iterations of the longest search.
    location_ : ndarray of shape (N,)
        The next period's mean.
    covariance_ : ndarray of shape (N, N)
        The next period's covariance.
    """
}


def documented(**sections: str) -> Callable[[Class], Class]:
    """Make a class decorator that replaces each docstring line "$name" with that section."""
    known = {**_SHARED, **sections}

    def expand(match: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(known[match[2]]).strip(), match[1])

    def decorate(kind: Class) -> Class:
        kind.__doc__ = re.sub(r"(?m)^( *)\$(\w+)$", expand, kind.__doc__ or "")
        return kind

    return decorate
