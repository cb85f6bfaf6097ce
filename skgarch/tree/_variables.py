"""Which variables a tree may split on: columns, and those that its model makes itself."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skgarch._io.options import check, number
from skgarch._io.table import column_name, locate
from skgarch._saving import savable
from skgarch.tree._tree import unused_name


@savable
class Blend(NamedTuple):
    """A weighted sum of columns."""

    columns: list[int]
    weights: list[float]

    def name(self, labels: Sequence[Hashable]) -> str:
        """Write the sum as a formula, such as "0.7*A + 0.3*B"."""
        terms = (f"{w:.6g}*{column_name(labels[k])}" for k, w in zip(self.columns, self.weights))
        return " + ".join(terms).replace(" + -", " - ")


class Choice(NamedTuple):
    """The split variables. A tree lists the columns, the blends, then the model's own."""

    columns: list[int]
    own: list[str]  # variables that the model makes itself, such as "variance"
    blends: tuple[Blend, ...] = ()

    def names(self, labels: Sequence[Hashable]) -> list[str]:
        """Name all the split variables, as users see them."""
        columns = [column_name(labels[column]) for column in self.columns]
        blends = [blend.name(labels) for blend in self.blends]
        return columns + blends + [unused_name(name, labels) for name in self.own]

    def find(self, key: Any, labels: Sequence[Hashable]) -> int:
        """Find the position of a variable that the option `partition` names."""
        names = self.names(labels)
        if isinstance(key, Mapping) and self.blends:
            key = _read_blend(key, labels, "partition").name(labels)
        if isinstance(key, str) and key in names:
            return names.index(key)
        return self.columns.index(locate([key], labels, "partition")[0])


def take_blends(
    given: Any, labels: Sequence[Hashable], option: str
) -> tuple[Any, tuple[Blend, ...]]:
    """Separate an option's weighted sums, given as {column: weight}, from its other variables.

    Returns the other variables as they were given, and the distinct sums.
    """
    keys = [given] if isinstance(given, Mapping) else given
    if not isinstance(keys, list | tuple) or not any(isinstance(key, Mapping) for key in keys):
        return given, ()
    blends = [_read_blend(key, labels, option) for key in keys if isinstance(key, Mapping)]
    distinct = {blend.name(labels): blend for blend in blends}
    return [key for key in keys if not isinstance(key, Mapping)], tuple(distinct.values())


def _read_blend(weights: Mapping[Any, Any], labels: Sequence[Hashable], option: str) -> Blend:
    if not weights:
        raise ValueError(f"{option} has an empty dict. A weighted sum is {{column: weight, ...}}.")
    for weight in weights.values():
        check(f"A weight in {option}", weight, number())
    return Blend(locate(list(weights), labels, option), [float(w) for w in weights.values()])


def choose_variables(
    given: Any, labels: Sequence[Hashable], own: Sequence[str], default: Sequence[str]
) -> Choice:
    """Read the option `split_features`.

    Of the model's `own` variables it takes those that are named, or else the `default` ones. A
    name after a minus sign is left out, and a list of only such names starts from all columns.
    """
    everything = Choice(list(range(len(labels))), list(own))
    if given is None:
        return everything._replace(own=list(default))
    if isinstance(given, set | frozenset):
        locate(given, labels, "split_features")  # This raises the usual error for a set.
    single = isinstance(given, str) or (isinstance(given, Hashable) and given in set(labels))
    keys = [given] if single or not np.iterable(given) else list(given)
    names = everything.names(labels)
    shown = dict(zip(names[len(labels) :], own))
    # A string that is no column's name may name one of the model's own variables, or drop one.
    texts = [key for key in keys if isinstance(key, str) and key not in names[: len(labels)]]
    named = [shown[key] for key in texts if key in shown]
    dropped = {key[1:] for key in texts if key[:1] == "-" and key[1:] in names}
    special = {*shown, *(f"-{name}" for name in dropped)} & set(texts)
    others = [key for key in keys if not (isinstance(key, str) and key in special)]
    columns = locate(others, labels, "split_features")
    if dropped and not others and not named:
        columns = everything.columns
    return Choice(
        [column for column in columns if names[column] not in dropped],
        [name for key, name in shown.items() if name in (named or default) and key not in dropped],
    )


def own_among(keys: Sequence[Any], labels: Sequence[Hashable], own: Sequence[str]) -> list[str]:
    """List the model's `own` variables that are named among some keys."""
    texts = [key for key in keys if isinstance(key, str)]
    return [name for name in own if unused_name(name, labels) in texts]
