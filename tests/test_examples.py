"""Every script in examples/ runs, and prints what it promises."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "compare_assets": r"XOM( +\d+\.\d){3}\n.*cannot be told from the best: \['",
    "custom_splitter": r"LossSplitter\(\): .*?\n\|--- \w+ <= -[1-9]",
    "dask_cluster": r"8 fits of 20 stocks.*GJR +100 .*model confidence set, by nl",
    "gallery": r"(wrote pictures.\w+\.png\n){12}",
    "grid_search": r"over 7 windows\n.*(\w+GARCH +t -1\.\d+).*Best: \w*GARCH\(dist='t'\)",
    "min_variance": r"sample covariance +\d\d\.\d\d%\nGARCH \+ DCC +\d\d\.\d\d%",
    "pipeline": r"\(249, 3, 3\).*\n5( +\d\.\d+){3}",
    "quickstart": r"mesh = \d.* <= .*TreeDCC +-3\d\.\d+.*2022-12-28.*XOM( +\d+\.\d+){4}",
    "stcc_transition": r"STCC\(transition='SP500'.*\n2020 +0\.\d+",
    "var_backtest": r"normal +\d\d +30\.0 .*\nt +\d\d +30\.0",
    "volatility_features": r"yesterday's sizes +0\.1\d+\nwith volatility forecasts +0\.2\d+",
}


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_example(name, tmp_path):
    pytest.importorskip("skfolio")
    if extra := {"gallery": "matplotlib", "dask_cluster": "distributed"}.get(name):
        pytest.importorskip(extra)
    done = subprocess.run(
        [sys.executable, EXAMPLES / f"{name}.py", *["pictures"] * (name == "gallery")],
        cwd=tmp_path,
        env={**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert re.search(PRINTS[name], done.stdout, re.DOTALL), done.stdout
    assert "UserWarning" not in done.stderr and "ConvergenceWarning" not in done.stderr
    pictures = [path for path in tmp_path.glob("pictures/*.png") if path.stat().st_size > 5000]
    assert len(pictures) == (12 if name == "gallery" else 0)
