"""Warnings that point at the user's line."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any

_LIBRARIES = ("skgarch", "sklearn", "joblib")
READER = "skgarch.datasets.read_prices(path) reads price files as people save them."
_COLLECTOR: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Put this library's warnings in a list. Unlike `catch_warnings`, this is safe in threads."""
    messages: list[str] = []
    token = _COLLECTOR.set(messages)
    try:
        yield messages
    finally:
        _COLLECTOR.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this library and those that drive it."""
    if (messages := _COLLECTOR.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and _package(frame) in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def enumerate_columns(places: list[str]) -> str:
    """Join what a message says of each column, and cut a long list short."""
    more = f"; and {len(places) - 20} more columns" if len(places) > 20 else ""
    return "; ".join(places[:20]) + more


def _sklearn_callers() -> Iterator[Any]:
    """Yield the objects of scikit-learn whose methods are running, innermost first.

    This serves only to warn of tools that would give a wrong answer without an error.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if _package(frame) == "sklearn" and frame.f_code.co_varnames[:1] == ("self",):
            yield frame.f_locals.get("self")
        frame = frame.f_back


def is_drawing_diagram() -> bool:
    """Tell whether scikit-learn is drawing an estimator, for which every label must be text."""
    frame = inspect.currentframe()
    while frame is not None and _package(frame) in _LIBRARIES:
        if "_repr_html" in frame.f_globals["__name__"]:
            return True
        frame = frame.f_back
    return False


def warn_of_halving() -> None:
    """Warn if a halving search is handing out random subsets of the rows."""
    if any(getattr(caller, "resource", None) == "n_samples" for caller in _sklearn_callers()):
        warn(
            'A halving search with resource="n_samples" shuffles and thins the rows, so its scores '
            "mean nothing for a time series. Use another resource, such as a forest's "
            '"n_estimators", or GridSearchCV.'
        )


def warn_of_earlier_models(last: object, kind: type) -> None:
    """Warn if `last` is scored as the end of a pipeline that has an earlier step of this `kind`.

    `Pipeline.score` asks only its last step, which cannot know the variances that were taken out.
    """
    for caller in _sklearn_callers():
        *earlier, (_, final) = getattr(caller, "steps", [("", None)])
        if final is last and any(isinstance(step, kind) for _, step in earlier):
            warn(
                "Pipeline.score sees only the last step, and leaves out the variances of the "
                "models before it, so a search may pick the worst of those. Use "
                'scoring=skgarch.metrics.make_scorer("nl"), or TwoStepGARCH.'
            )
            return


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]
