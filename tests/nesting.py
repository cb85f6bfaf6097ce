"""Which models an estimator nests. A new model joins by its options, or by a line here."""

from sklearn.base import clone

import skgarch

# An option's value, and the one that makes the model the next smaller.
SMALLER_OPTIONS = {
    "asymmetric": {True: False},
    "dist": {"t": "normal", "ged": "normal", "skewt": "t", "jsu": "normal"},
    "restricted": {False: True},
    "n_regimes": {3: 2},
    "variance_in_mean": {"variance": None, "volatility": None},
    "ar_lags": {1: 0, 2: 1},
    "ma_lags": {1: 0, 2: 1},
    "p": {2: 1},
    "q": {2: 1},
}
SMALLER_STRUCTURES = {
    "DCC": {"diagonal": "scalar"},
    "BEKK": {"full": "diagonal", "diagonal": "scalar"},
}
# A class, and those that it nests when they share its other options.
SMALLER_CLASSES = {
    "GJRGARCH": ["GARCH"],
    "DAGARCH": ["GJRGARCH"],
    "APARCH": ["GJRGARCH", "TARCH"],
    "ComponentGARCH": ["GARCH"],
    "MSGARCH": ["GARCH"],
    "DAMGARCH": ["VARMAGARCH"],
    **{name: ["CCC"] for name in ("DCC", "VCC", "STCC", "RSDC")},
}
# With these options, `loglik_` is not what the fit maximizes.
NOT_MAXIMUM_LIKELIHOOD = {"shrinkage", "n_estimators", "decomposition", "season", "half_lives"}


def nested_in(estimator):
    """The estimators one step smaller, whose likelihood it should reach."""
    options, name = estimator.get_params(deep=False), type(estimator).__name__
    if name == "TwoStepGARCH":  # only the second step maximizes the joint likelihood
        second = options["correlation"] or skgarch.DCC()
        smaller = [] if options["joint"] else nested_in(second)
        return [clone(estimator).set_params(correlation=each) for each in smaller]
    composite = options.get("likelihood") == "composite" or name == "FlexGARCH"
    has_prior = name in ("PretrainedGARCH", "RegressorGARCH")
    if composite or has_prior or NOT_MAXIMUM_LIKELIHOOD & set(options):
        return []
    steps = SMALLER_OPTIONS | {"structure": SMALLER_STRUCTURES.get(name, {"full": "diagonal"})}
    found = [
        clone(estimator).set_params(**{option: smaller[options[option]], **_unblocked(options)})
        for option, smaller in steps.items()
        if option in options and options[option] in smaller
    ]
    for kind in map(vars(skgarch).get, SMALLER_CLASSES.get(name, [])):
        shared = {key: options[key] for key in kind().get_params() if key in options}
        if shared.get("variance_init") == "long_run":
            del shared["variance_init"]
        found.append(kind(**shared))
    return found


def _unblocked(options):
    return {"blocks": None} if options.get("blocks") else {}
