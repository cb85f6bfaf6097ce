"""The whole scoreboard: `python scoreboard.py [--chart FILE.png] [PANEL ...]`.

Sixteen windows in five panels, each with 2,000 rows to fit and 500 to forecast. The parts can also
be run alone, as scoreboard_variances.py, scoreboard_correlations.py and scoreboard_covariances.py.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import scoreboard_correlations
import scoreboard_covariances
import scoreboard_variances
from scoreboard_windows import PANELS, TITLES


def draw(volatility, path):
    """Bars of each model's minimum-variance volatility, in percent above CM-IEWMA's."""
    _, ax = plt.subplots(figsize=(9, 4), layout="constrained")
    bars = volatility.drop("CM-IEWMA").rename(columns=TITLES).T
    bars.plot.bar(
        ax=ax, rot=0, width=0.85, color=["#0072b2", "#56b4e9", "#e69f00", "#999999", "#cc79a7"]
    )
    for each in ax.containers:
        ax.bar_label(each, fmt="%+.1f", fontsize=8, padding=2)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(title="Volatility of the minimum-variance portfolio (lower is better)", xlabel="")
    ax.set(ylabel="percent above CM-IEWMA's", ymargin=0.1)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)
    ax.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=list(PANELS), help=" ".join(PANELS))
    parser.add_argument("--chart", help="where to save the chart")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # of crashes in the data
    scoreboard_variances.report(arguments.panels)
    scoreboard_correlations.report(arguments.panels)
    volatility = scoreboard_covariances.panels(arguments.panels)
    if arguments.chart:
        draw(volatility, arguments.chart)
