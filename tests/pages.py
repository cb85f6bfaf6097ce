"""Runs the Python blocks of the README and the manual.

A block may be followed by an `output` block, which holds what it prints, and then by a picture,
which is the figure that it draws. `python -m tests.pages [PAGE.md ...]` renews both.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_dataset

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?ms)^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>\S+)\)\n)?"
)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


def run(page):
    """Yield each block with what it prints. The page finds the tutorial's prices.csv."""
    plt.switch_backend("Agg")
    namespace = {"__name__": "page"}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        stocks = ["AAPL", "JPM", "KO", "MSFT", "XOM"]
        load_sp500_dataset().loc["2010":, stocks].to_csv("prices.csv")
        for block in BLOCK.finditer(page.read_text("utf-8")):
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                warnings.catch_warnings(action="error", category=UserWarning),
            ):
                exec(compile(block["code"], str(page), "exec"), namespace)
            yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
            plt.close("all")


def renew(page):
    text, parts, done = page.read_text("utf-8"), [], 0
    for block, printed in run(page):
        if block["output"] is not None:
            parts += [text[done : block.start("output")], printed]
            done = block.end("output")
        if block["picture"]:
            plt.gcf().savefig(page.parent / block["picture"], dpi=100)
    page.write_text("".join(parts) + text[done:], "utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(each.name)
        renew(each)
