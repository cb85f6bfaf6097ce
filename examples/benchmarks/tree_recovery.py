"""How often the trees find a simulated split, and how often they keep one regime if there is none.

A split is found if the first one has the true variable, and a threshold within one grid step.
"""

from joblib import Parallel, delayed

from skgarch import TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch, make_tree_dcc, make_tree_garch

SEEDS = range(100)
LOCAL = {"left": (0.1, 0.85, 1.0), "right": (0.005, 0.99, 1.0), "correlation": 0.4}
VOLATILITY = TreeGARCH(targets="A"), TreeGARCH(targets="A", shrinkage=0)
CORRELATION = (
    TwoStepGARCH(correlation=TreeDCC()),
    TwoStepGARCH(correlation=TreeDCC(shrinkage=0, grow_on="average")),
)
CASES = {
    "variance: another column, at 0": (VOLATILITY, make_tree_garch, 1, 0.0, {}),
    "variance: own lag, at 0": (VOLATILITY, make_tree_garch, 0, 0.0, {}),
    "variance: own lag, at -0.5": (VOLATILITY, make_tree_garch, 0, -0.5, {}),
    "plain GARCH": (VOLATILITY, make_garch, None, None, {}),
    "constant correlations, at 0.5": (CORRELATION, make_tree_dcc, 2, 0.5, {}),
    "local DCC, at 0": (CORRELATION, make_tree_dcc, 1, 0.0, LOCAL),
    "plain DCC": (CORRELATION, make_dcc, None, None, {}),
}


def is_right(model, make, feature, threshold, options, seed):
    if feature is not None:
        options = {"feature": feature, "threshold": threshold, **options}
    X = make(2500, 4, random_state=seed, **options)
    tree = getattr(model.fit(X), "correlation_", model).tree_
    if feature is None:
        return tree.n_leaves == 1
    ranks = [(X.iloc[:, feature] <= value).mean() for value in (tree.threshold[0], threshold)]
    return tree.feature[0] == feature and abs(ranks[0] - ranks[1]) <= 1 / 8 + 1e-3


if __name__ == "__main__":
    for name, (models, *truth) in CASES.items():
        hits = [sum(Parallel(-1)(delayed(is_right)(m, *truth, s) for s in SEEDS)) for m in models]
        print(f"{name:32} default {hits[0]}%, without shrinkage {hits[1]}%", flush=True)
