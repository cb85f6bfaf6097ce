"""Every script in examples/ runs, and prints what it promises."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from skgarch.datasets import make_dcc

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "compare_assets": r"XOM( +\d+\.\d){3}\n.*cannot be told from the best: \['",
    "compare_forecasts": r"MCS-pvalue.*RiskMetrics +<NA> .*boosted +\d.*ensemble +\d.*bottomrule",
    "custom_splitter": r"LossSplitter\(\): .*?\n\|--- \w+ <= -[1-9]",
    "dask_cluster": r"8 fits of 20 stocks.*GJR +100 .*model confidence set, by nl",
    "grid_search": r"over 7 windows\n.*(\w+GARCH +t -1\.\d+).*Best: \w*GARCH\(dist='t'\)",
    "min_variance": r"sample covariance +\d\d\.\d\d%\nGARCH \+ DCC +\d\d\.\d\d%",
    "pictures": r"\A\Z",  # it only draws; tests/plotting checks what
    "pipeline": r"\(249, 3, 3\).*\n5( +\d\.\d+){3}",
    "quickstart": r"mesh = \d.* <= .*GARCH \+ DCC +-34\.5.*TreeDCC +-34\.[01].*%"
    r".*broken on \d of 500",
    "risk_report": r"Value at risk +1,\d{3},\d{3} .*Risk by group.*\nEnergy +-1,500,000 +-",
    "stcc_transition": r"STCC\(transition='SP500'.*\n2020 +0\.\d+",
    "var_backtest": r"normal +\d\d +30\.0 .*\nt +\d\d +30\.0",
    "volatility_features": r"yesterday's sizes +0\.1\d+\nwith volatility forecasts +0\.2\d+",
}


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_example(name, tmp_path):
    pytest.importorskip("skfolio")
    pytest.importorskip("distributed" if name == "dask_cluster" else "matplotlib")
    done = subprocess.run(
        [sys.executable, EXAMPLES / f"{name}.py"],
        cwd=tmp_path,
        env={**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert re.search(PRINTS[name], done.stdout, re.DOTALL), done.stdout
    assert "UserWarning" not in done.stderr and "ConvergenceWarning" not in done.stderr


def test_quickstart_reads_a_file(tmp_path):
    prices = 100 * np.exp(make_dcc(900, 3, random_state=0).cumsum() / 100)
    prices.to_csv(tmp_path / "prices.csv", sep=";", decimal=",")
    command = [sys.executable, EXAMPLES / "quickstart.py", tmp_path / "prices.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert re.search(r"3 assets: 720 days.*broken on \d of 180", done.stdout, re.DOTALL)
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000
