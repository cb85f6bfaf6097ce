"""Code in the README, the docs and the docstrings runs."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.test_layout import OBJECTS

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?ms)^```python\n(.*?)^```")
PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(p.read_text())
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page):
    namespace = {"__name__": "page"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize(
    "public", [each for each in OBJECTS if ">>>" in each.__doc__], ids=lambda each: each.__name__
)
def test_docstring_examples(public):
    examples = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert result.attempted and not result.failed
