"""Code in the README, the docs and the docstrings runs, and prints what is shown."""

import contextlib
import doctest
import re

import matplotlib.pyplot as plt
import pytest

from tests import pages
from tests.test_layout import OBJECTS

NUMBER = re.compile(r"(-?\d+\.(\d+))")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def agree(shown, printed):
    """Whether the words are the same, and each decimal is within 0.1% or one in its last place."""
    words = [NUMBER.sub("#", text).split() for text in (shown, printed)]
    return words[0] == words[1] and all(
        float(a) == pytest.approx(float(b), rel=1e-3, abs=1.01 * 10 ** -len(digits))
        for (a, digits), (b, _) in zip(NUMBER.findall(shown), NUMBER.findall(printed))
    )


def test_stale_output_is_noticed():
    assert agree("VaR:  10.5% in 3", "VaR: 10.6% in 3")
    for other in ("VaR: 10.7% in 3", "VaR: -10.5% in 3", "VaR: 10.5% in 4", "VaR: 10.5%"):
        assert not agree("VaR: 10.5% in 3", other)


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_page_shows_what_its_code_prints_and_draws(page):
    with contextlib.closing(pages.run(page)) as blocks:
        for block, printed in blocks:
            assert agree(block["output"] or "", printed), f"{block[0]}\nnow prints\n\n{printed}"
            assert bool(block["picture"]) == bool(plt.get_fignums()), block[0]


@pytest.mark.parametrize(
    "public", [each for each in OBJECTS if ">>>" in each.__doc__], ids=lambda each: each.__name__
)
def test_docstring_examples(public):
    examples = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert result.attempted and not result.failed
