"""Strategies for choosing a tree's next split."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skgarch._io import options
from skgarch._io.types import Seed
from skgarch._saving import versioned
from skgarch.tree._candidates import Candidates


@versioned
class Splitter(BaseEstimator, ABC):
    """Chooses the next split of a growing tree. Subclass it in plain Python.

    One splitter serves many trees, perhaps in several threads, so it should keep no state.

    Examples
    --------
    >>> import numpy as np
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> from skgarch.tree import Splitter
    >>> class Balanced(Splitter):
    ...     def node_split(self, candidates):
    ...         return candidates.best_of(np.flatnonzero(
    ...             abs(candidates.n_left - candidates.n_right) < 100))
    >>> model = TreeGARCH(targets="A", splitter=Balanced())
    >>> model.fit(make_tree_garch(random_state=0)).tree_.n_leaves
    2
    """

    @abstractmethod
    def node_split(self, candidates: Candidates) -> int | None:
        """Choose a split.

        Parameters
        ----------
        candidates : Candidates
            The admissible splits; there is at least one.

        Returns
        -------
        int or None
            The position of the chosen one, or None to stop growing.
        """


class BestSplitter(Splitter):
    """Refit every candidate: the exhaustive search of Audrino and Trojani (2006).

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.tree import BestSplitter
    >>> TreeGARCH(splitter=BestSplitter())
    TreeGARCH(splitter=BestSplitter())
    """

    def node_split(self, candidates: Candidates) -> int | None:
        """Choose the position of the candidate that gains most."""
        return candidates.best_of(np.arange(len(candidates)))


class ScreenedSplitter(Splitter):
    """Rank all candidates by a score statistic, and refit only the most promising.

    Parameters
    ----------
    n_refits : int, default=8
        Candidates to refit at each step.

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.tree import ScreenedSplitter
    >>> TreeGARCH(splitter=ScreenedSplitter(n_refits=16))
    TreeGARCH(splitter=ScreenedSplitter(n_refits=16))
    """

    def __init__(self, *, n_refits: int = 8) -> None:
        self.n_refits = n_refits

    def node_split(self, candidates: Candidates) -> int | None:
        """Choose the position of the best of the most promising candidates."""
        options.check("n_refits", self.n_refits, options.integer(1))
        return _best_screened(candidates, np.arange(len(candidates)), self.n_refits)


class RandomSplitter(Splitter):
    """Try a random subset of the candidates.

    Parameters
    ----------
    fraction : float, default=0.3
        Share of the candidates to draw at each step.
    n_refits : int, default=None
        Refit only this many of those drawn, the most promising. None refits all.
    random_state : int, generator or None, default=None
        Seed. Only an integer makes fits repeatable.

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.tree import RandomSplitter
    >>> TreeGARCH(splitter=RandomSplitter(random_state=1))
    TreeGARCH(splitter=RandomSplitter(random_state=1))
    """

    def __init__(
        self, *, fraction: float = 0.3, n_refits: int | None = None, random_state: Seed = None
    ) -> None:
        self.fraction = fraction
        self.n_refits = n_refits
        self.random_state = random_state

    def node_split(self, candidates: Candidates) -> int | None:
        """Choose the position of the best of the candidates drawn."""
        options.check("fraction", self.fraction, options.number(0, 1, "(]"))
        options.check("n_refits", self.n_refits, options.either(options.NONE, options.integer(1)))
        seed = int(options.make_rng(self.random_state).integers(2**63))
        rng = np.random.default_rng([seed, candidates.n_splits])
        drawn = rng.permutation(len(candidates))[: math.ceil(self.fraction * len(candidates))]
        return _best_screened(candidates, np.sort(drawn), self.n_refits or len(drawn))


def _best_screened(candidates: Candidates, among: Any, n_refits: int) -> int | None:
    """Refit the `n_refits` most promising of the candidates at `among`, and pick the best."""
    if len(among) > n_refits:
        ranking = np.argsort(-candidates.screen()[among].round(7), kind="stable")
        among = among[np.sort(ranking[:n_refits])]
    return candidates.best_of(among)


_NAMED = {
    "best": BestSplitter(),
    "screened": ScreenedSplitter(),
    "random": RandomSplitter(random_state=0),
}
SPLITTER = options.either(options.choice(*_NAMED), options.instance(Splitter, "a Splitter"))


def find_splitter(splitter: Any) -> Splitter:
    """Resolve the option `splitter`."""
    return _NAMED[splitter] if isinstance(splitter, str) else splitter
