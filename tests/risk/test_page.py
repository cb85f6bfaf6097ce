"""The report as text and as a page, which a browser opens where there is one."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from skgarch import MultiscaleGARCH
from skgarch.datasets import make_dcc
from skgarch.risk import RiskReport

NAME = "<img src=x onerror=alert(1)> & $x$"
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
# It reports on the page from outside, as the page itself allows no script.
FRAME = """<iframe src="risk.html" width="{}" onload="const d = this.contentDocument;
document.title = [d.documentElement.scrollWidth <= this.contentWindow.innerWidth, d.images.length,
d.querySelector('svg').getBoundingClientRect().height > 100].join()"></iframe>"""


@pytest.fixture(scope="module")
def report():
    X = make_dcc(700, 3, random_state=0).set_axis([NAME, "B", "C"], axis=1)
    X.iloc[-12:, 1], X.iloc[-30, 2] = np.nan, -50.0
    with pytest.warns(UserWarning, match="Extreme values"):
        model = MultiscaleGARCH().fit(X)
    book, groups = {NAME: 2e6, "B": 1e6, "C": -5e5}, {NAME: NAME, "B": "other"}
    return RiskReport(model, book, benchmark=NAME, groups=groups, unit="percent")


def test_every_form_has_the_figures_and_the_warnings(report, tmp_path):
    report.to_html(tmp_path / "risk.html", stress={NAME: {"B": -20}})
    page = (tmp_path / "risk.html").read_text("utf-8")
    for text in (page, report._repr_html_(), " ".join(repr(report).split())):
        assert f"{report.summary['value_at_risk']:,.0f}" in text
        for warning in ("has had no price since", "2-for-1 split", "Extreme values", "no group"):
            assert warning in text
    assert f"{report.stress({'B': -20}).attrs['profit']:,.0f}" in page
    assert "traffic light" in page and "<svg" in page
    assert not re.search("<img|<script|<link|https?:|url\\(", page)


def test_a_failure_leaves_the_old_page(report, tmp_path):
    (path := tmp_path / "risk.html").write_text("old")
    with pytest.raises(ValueError, match="no prices for 'Z'"):
        report.to_html(path, stress={"crash": {"Z": -10}})
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_short_history_has_a_page_without_a_backtest(tmp_path):
    model = MultiscaleGARCH().fit(make_dcc(120, 2, random_state=0))
    RiskReport(model, [1.0, 0.0], unit="percent").to_html(tmp_path / "risk.html")
    assert "There is no backtest" in (tmp_path / "risk.html").read_text("utf-8")


@pytest.mark.skipif(BROWSER is None, reason="there is no browser")
@pytest.mark.parametrize("width", [360, 1200])
def test_a_browser_shows_it_within_the_screen(report, tmp_path, width):
    report.to_html(tmp_path / "risk.html")
    (tmp_path / "frame.html").write_text(FRAME.format(width))
    flags = "headless disable-gpu no-first-run disable-background-networking disable-sync "
    flags += "disable-component-update disable-quic allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "<title>true,0,true</title>" in done.stdout, done.stdout + done.stderr
