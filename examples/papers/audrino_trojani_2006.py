"""Table IV of Audrino and Trojani (2006): GARCH and its tree on six indices, 1998-2002.

Needs indices.csv.gz in the folder SKGARCH_DATA. Each cell is the paper's figure, then ours. The
last columns are for the rival of its equation (4), for which the paper gives no figures.
"""

import numpy as np
import pandas as pd
from market_data import read

from skgarch import GARCH, TreeGARCH

N_TRAIN = 781
# AIC and out-of-sample negative log-likelihood of GARCH, then of the tree
PAPER = {
    ("CAC", True): (2644.6, 919.8, 2634.0, 910.2),
    ("CAC", False): (2721.8, 946.5, 2708.6, 934.0),
    ("DAX", True): (2758.7, 980.9, 2741.7, 961.1),
    ("DAX", False): (2834.7, 984.0, 2817.9, 974.8),
    ("FTSE", True): (2374.2, 804.3, 2363.5, 798.2),
    ("FTSE", False): (2454.7, 828.4, 2443.6, 815.5),
    ("NIKKEI", True): (2656.9, 912.1, 2643.3, 910.9),
    ("NIKKEI", False): (2767.2, 934.3, 2755.0, 932.4),
    ("SMI", True): (2387.7, 814.5, 2362.6, 802.8),
    ("SMI", False): (2417.8, 829.4, 2396.5, 819.9),
    ("HSI", True): (3174.9, 840.9, 3144.2, 836.5),
    ("HSI", False): (3335.5, 870.1, 3306.9, 868.2),
}


def double_threshold(X, name, mean):
    """One threshold on a weighted sum of both returns. The weight counts in the AIC."""
    sums = [{name: weight, "SP500": 1 - weight} for weight in np.linspace(0, 1, 11)]
    search = {"splitter": "best", "shrinkage": 0, "criterion": "aic", "max_thresholds": 1}
    model = TreeGARCH(split_features=sums, **search, **mean).fit(X[:N_TRAIN])
    loss, rule = -model.score_samples(X[N_TRAIN:]).sum(), model.regimes_["rule"].iloc[0]
    return [f"{model.aic_ + 2:.1f}", f"{loss:.1f}", rule]


weekdays = pd.bdate_range("1998-01-01", "2002-11-04")
prices = read("indices.csv.gz").ffill().reindex(weekdays, method="ffill")
returns = 100 * np.log(prices).diff()[1:]

table = {}
for (name, with_us), published in PAPER.items():
    X = returns[[name, "SP500"] if with_us else [name]]
    mean = {"targets": name, "fit_intercept": False, "ar_lags": 1, "mean_exog": X.columns[1:]}
    tree = TreeGARCH(splitter="best", shrinkage=0, split_on_variance=True, criterion="aic", **mean)
    ours = []
    for model in (GARCH(**mean), tree):
        ours += [model.fit(X[:N_TRAIN]).aic_, -model.score_samples(X[N_TRAIN:]).sum()]
    first = f"{tree.tree_.feature_names[tree.tree_.feature[0]]} <= {tree.tree_.threshold[0]:.3f}"
    cells = [f"{theirs:.1f} / {own:.1f}" for theirs, own in zip(published, ours)]
    rival = double_threshold(X, name, mean) if with_us else ["", "", ""]
    table[name, "with" if with_us else "without"] = [*cells, first, *rival]

columns = ["GARCH AIC", "GARCH OS-NL", "tree AIC", "tree OS-NL", "our first split"]
columns += ["rival AIC", "rival OS-NL", "its split"]
print(pd.DataFrame(table, columns).T.rename_axis(["index", "S&P 500"]).to_string())
