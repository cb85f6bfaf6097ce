"""Which variables a tree may split on: columns, and those that its model makes itself."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skgarch._io.table import column_name, locate
from skgarch.tree._tree import unused_name


class Choice(NamedTuple):
    """The split variables, in the order in which a tree lists them."""

    columns: list[int]
    own: list[str]  # by their plain names

    def names(self, labels: Sequence[Hashable]) -> list[str]:
        """What users call them."""
        columns = [column_name(labels[column]) for column in self.columns]
        return columns + [unused_name(name, labels) for name in self.own]

    def find(self, key: Any, labels: Sequence[Hashable]) -> int:
        """The position of a variable that the option `partition` names."""
        names = self.names(labels)
        if isinstance(key, str) and key in names:
            return names.index(key)
        return self.columns.index(locate([key], labels, "partition")[0])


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
        locate(given, labels, "split_features")  # which refuses it
    single = isinstance(given, str) or (isinstance(given, Hashable) and given in set(labels))
    keys = [given] if single or not np.iterable(given) else list(given)
    names = everything.names(labels)
    shown = dict(zip(names[len(labels) :], own))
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
    """Those of a model's own variables that some keys name."""
    texts = [key for key in keys if isinstance(key, str)]
    return [name for name in own if unused_name(name, labels) in texts]
