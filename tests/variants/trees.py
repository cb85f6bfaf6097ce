"""Trees with options."""

from skgarch import TreeDCC, TreeGARCH

VARIANTS = [
    TreeDCC(dynamics="level", dist="t", partition=("fast_surprise", 0.0, ("A", 0.0), None)),
    TreeDCC(dynamics="general", max_thresholds=0),
    TreeGARCH(targets="A", split_features=["B", "residual"], criterion="aic"),
]
