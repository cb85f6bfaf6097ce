"""Trees with options."""

from skgarch import ForestGARCH, TreeDCC, TreeGARCH

VARIANTS = [
    TreeDCC(dynamics="level", dist="t", partition=("fast_surprise", 0.0, ("A", 0.0), None)),
    TreeDCC(dynamics="general", max_thresholds=0),
    TreeGARCH(targets="A", split_features=[{"B": 0.9, "C": 0.1}, "residual"], criterion="aic"),
    ForestGARCH(targets="A", n_estimators=2, dist="t"),
]
