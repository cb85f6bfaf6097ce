"""The replications read market data as the benchmarks do, from the folder SKGARCH_DATA."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))

from windows import read

__all__ = ["read"]
