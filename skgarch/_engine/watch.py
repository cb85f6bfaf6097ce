"""The warning for rows of a filtered forecast whose volatility has run away."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Block, Blocks
from skgarch._io.dates import spell
from skgarch._io.messages import enumerate_columns, warn


class RunawayWatch:
    """Passes blocks on, and warns once of the rows whose volatility has run away."""

    def __init__(self, index: pd.Index, columns: pd.Index) -> None:
        self.index, self.columns = index, columns
        self.named: set[int] = set()

    def __call__(self, blocks: Blocks) -> Iterator[Block]:
        places = []
        for block in blocks():
            if block.astray is not None:
                astray = block.widen(block.if_active(block.astray, False), False)
                volatility = np.sqrt(block.widen(block.moments.variance))
                for k in sorted(set(np.flatnonzero(astray.any(axis=0)).tolist()) - self.named):
                    row = astray[:, k].argmax()
                    places.append(
                        f"column {self.columns.tolist()[k]!r} has a volatility of "
                        f"{volatility[row, k]:.3g} at {spell(self.index[block.positions[row]])}"
                    )
                    self.named.add(k)
            yield block
        if places:
            warn(
                f"The forecast leaves the order of the data: {enumerate_columns(places)}, because "
                "the returns before it are extreme or barely move, or the model is unstable. Check "
                "those rows, or use a shorter horizon or a simpler model."
            )
