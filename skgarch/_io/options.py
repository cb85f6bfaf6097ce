"""Rules for options, and errors that name the option that breaks one."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_memory


class Rule(NamedTuple):
    """What an option accepts, and how to say so."""

    accepts: Callable[[Any], bool]
    text: str


def check(name: str, value: Any, rule: Rule) -> None:
    """Raise a ValueError unless the value obeys the rule."""
    if not rule.accepts(value):
        raise ValueError(f"{name} must be {rule.text}; got {value!r}.")


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer, and not a bool."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def integer(low: int, high: float = math.inf) -> Rule:
    """Make a rule for an integer from low to high."""
    text = f"an integer from {low} to {high:,}" if high < math.inf else f"an integer >= {low}"
    return Rule(lambda value: is_integer(value) and low <= value <= high, text)


def number(low: float = -math.inf, high: float = math.inf, ends: str = "[]") -> Rule:
    """Make a rule for a finite number in an interval, closed or open as in `ends="(]"`."""

    def accepts(value: Any) -> bool:
        if not (is_integer(value) or isinstance(value, float | np.floating)):
            return False
        above = value >= low if ends[0] == "[" else value > low
        below = value <= high if ends[1] == "]" else value < high
        return bool(above and below and math.isfinite(value))

    return Rule(accepts, f"a finite number in {ends[0]}{low:g}, {high:g}{ends[1]}")


def choice(*names: str) -> Rule:
    """Make a rule for one of some strings."""
    text = "one of " + ", ".join(map(repr, names))
    return Rule(lambda value: isinstance(value, str) and value in names, text)


def instance(kind: Any, text: str) -> Rule:
    """Make a rule for an instance of a class."""
    return Rule(lambda value: isinstance(value, kind), text)


def increasing(each: Rule, least: int, most: int, text: str) -> Rule:
    """Make a rule for a rising sequence of `least` to `most` values that obey the rule `each`."""

    def accepts(value: Any) -> bool:
        listed = isinstance(value, list | tuple | range | np.ndarray)
        if not listed or getattr(value, "ndim", 1) != 1 or not least <= len(value) <= most:
            return False
        return all(map(each.accepts, value)) and bool((np.diff(value) > 0).all())

    return Rule(accepts, text)


def either(*rules: Rule) -> Rule:
    """Make a rule that accepts whatever one of the rules accepts."""
    text = " or ".join(rule.text for rule in rules)
    return Rule(lambda value: any(rule.accepts(value) for rule in rules), text)


NONE = Rule(lambda value: value is None, "None")
FLAG = instance(bool | np.bool_, "True or False")
N_JOBS = either(NONE, Rule(lambda value: is_integer(value) and value != 0, "a nonzero integer"))
VERBOSE = either(integer(0), FLAG)
RANDOM_STATE = either(
    NONE, integer(0), instance(np.random.RandomState | np.random.Generator, "a NumPy generator")
)
QUANTILES = increasing(number(0, 1, "()"), 0, 20, "at most 20 increasing numbers between 0 and 1")


def fill_parts(
    owner: Any, params: dict[str, Any], defaults: Mapping[str, Callable[[], Any]]
) -> dict[str, Any]:
    """Add to `params` the default of each part that is None and has one of its options set."""
    made = {
        name: default()
        for name, default in defaults.items()
        if any(key.startswith(f"{name}__") for key in params)
        and params.get(name, getattr(owner, name)) is None
    }
    return {**params, **made}


def make_memory(memory: Any) -> Any:
    """Turn the option `memory` into a joblib.Memory."""
    return check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)


def make_rng(random_state: Any) -> np.random.Generator:
    """Turn any `random_state` into a Generator."""
    check("random_state", random_state, RANDOM_STATE)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    return np.random.default_rng(random_state)
