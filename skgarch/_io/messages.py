"""Warnings that point at the user's line."""

from __future__ import annotations

import inspect
import warnings
from types import FrameType

_LIBRARIES = ("skgarch", "sklearn", "joblib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this library and those that drive it."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _package(frame) in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]
