"""Whatever a release made public stays, with its arguments and their defaults.

`released_api.txt` has a line for each name. A star marks a keyword-only argument. Lines are only
ever added.
"""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

RELEASED = Path(__file__).with_name("released_api.txt").read_text().splitlines()


def arguments(function):
    """Each argument, written as in the file."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]


def check(line):
    path, bracket, rest = line.partition("(")
    found = pkgutil.resolve_name(path)
    if not bracket:
        return
    released, current = [each for each in rest[:-1].split("; ") if each], arguments(found)
    if "*n_paths='auto'" in current:  # It took the place of a number, and numbers work as before.
        released = [re.sub(r"^\*n_paths=\d+$", "*n_paths='auto'", each) for each in released]
    by_position = [each for each in released if each[0] != "*"]
    assert current[: len(by_position)] == by_position, line
    assert set(released) <= set(current), line
    assert all("=" in each or "**" in each for each in set(current) - set(released)), line


def test_released_names_and_arguments_stay():
    for line in RELEASED:
        check(line)


@pytest.mark.parametrize(
    "line",
    [
        "skgarch:ARCH()",
        "skgarch:GARCH.gone_",
        "skgarch:GARCH(*r=1)",
        "skgarch:GARCH(*p=2)",
        "skgarch:GARCH.forecast(X=None; horizon=1)",
        "skgarch:GARCH.simulate()",
    ],
)
def test_a_break_is_noticed(line):
    with pytest.raises((AssertionError, AttributeError)):
        check(line)
