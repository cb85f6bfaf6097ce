"""Reading format 1, in which fitted state was nested dicts, and states were flat lists of arrays.

Each function restates one such dict in the plain form of format 2. It names classes only by their
saved names, so it stays right whatever becomes of the code.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

KIND = "__class__"
_Old = dict[str, Any]
# A fitted model, and how to put a state of it together from the arrays of a flat list.
_Upgraded = tuple[_Old, Callable[[Iterator[Any]], Any]]


def upgrade(kind: type, old: _Old) -> _Old:
    """Restate the fitted state of an estimator of this class, or of a user's subclass."""
    lineage = {each.__name__ for each in kind.__mro__ if each.__module__.startswith("skgarch")}
    schema = _node("Schema", **old["schema"])
    if "Winsorizer" in lineage:
        return _node("ClipLimits", schema=schema, lower=old["limits"][0], upper=old["limits"][1])
    if "PriceReturns" in lineage:
        return _node("KnownPrices", **{**old, "schema": schema})
    model, common = old["model"], _pick(old, "history ordinary") | {"schema": schema}
    if "TwoStepGARCH" in lineage:
        return _two_steps(model, common)
    if "OGARCH" in lineage:
        return _factors(model, old["state"], common)
    (family,) = lineage & _FAMILIES.keys()
    fit, assemble = _FAMILIES[family](model)
    return _node("PlacedModel", model=fit, state=assemble(iter(old["state"])), **common)


def _node(kind: str, /, **fields: Any) -> _Old:
    """Write an instance of the saved class `kind` in the plain form of format 2."""
    return {KIND: kind, **fields}


def _pick(old: _Old, names: str) -> _Old:
    return {name: old[name] for name in names.split()}


def _outcome(old: _Old) -> _Old:
    return _node("Outcome", **_pick(old, "n_parameters converged n_iter"))


def _take(kind: str, names: str, arrays: Iterator[Any]) -> _Old:
    """Make an instance of `kind` whose named fields are the next arrays of a flat state."""
    return _node(kind, **{name: next(arrays) for name in names.split()})


def _lags(plan: _Old) -> list[_Old]:
    return [
        _node(
            "Lag",
            column=column,
            lag=lag,
            window=window,
            transform=("identity", "abs", "square")[transform],
            decay=float(decay),
            fill=bool(fill),
        )
        for (column, lag, window, transform, fill), decay in zip(
            plan["table"].tolist(), plan["decay"]
        )
    ]


def _plan(plan: _Old) -> _Old:
    return _node("LagPlan", lags=tuple(_lags(plan)), averages=plan["average"])


def _split(node: int, feature: int, threshold: float, missing_left: bool, left: int) -> _Old:
    sides = {"missing_left": bool(missing_left), "left": int(left)}
    return _node("Split", node=node, feature=int(feature), threshold=float(threshold), **sides)


def _tree(old: _Old) -> _Old:
    inner = [split[0] for split in old["partition"]]
    return _node(
        "StoredTree",
        partition=tuple(_split(*split) for split in old["partition"]),
        leaf_values=np.delete(old["value"], inner, axis=0),
        **_pick(old, "n_rows gain feature_names value_names"),
    )


def _tree_equation(constants: Any) -> _Old:
    """Restate a tree's equation from its old constants.

    They were a leaf's size, the number of regressors with regimes, and four numbers for each node.
    """
    splits = tuple(
        _split(node, source, threshold, missing_left, left)
        for node, (source, threshold, left, missing_left) in enumerate(constants[2:].reshape(-1, 4))
        if left > 0
    )
    shape = {"asymmetric": bool(constants[0] == 4), "n_regressors": int(constants[1])}
    return _node("TreeEquation", splits=splits, **shape)


def _forest_equation(constants: Any) -> _Old:
    """Restate a forest, in which each tree had five numbers, its theta and its constants."""
    members = []
    while len(constants):
        weight, power, presample, n_theta, n_own = constants[:5].tolist()
        theta, own, constants = np.split(constants[5:], [int(n_theta), int(n_theta + n_own)])
        header = {"weight": weight, "power": int(power), "presample": presample}
        members.append(_node("Member", theta=theta, equation=_tree_equation(own), **header))
    return _node("ForestEquation", members=tuple(members))


def _linear_equation(constants: Any) -> _Old:
    return _node("LinearEquation", **dict(zip("poq", map(int, constants))))


def _margin(old: _Old, equation: _Old) -> _Old:
    n_mean, level = old["form"][0], old["form"][5]
    per_regime = equation.get("n_regressors", 0)
    regressors = tuple(_lags(old["lags"])[: per_regime or n_mean])
    bounds = dict(
        zip(["lower", "upper", "typical", "constraints", "limits", "n_equalities"], old["space"])
    )
    margin = _node(
        "TargetedMargin" if bounds["n_equalities"] else "Margin",
        mean=_node("Mean", regressors=regressors, n_regimes=per_regime and n_mean // per_regime),
        equation=equation,
        lags=_plan(old["lags"]),
        level=level,
        space=_node("Space", **bounds),
        outcome=_outcome(old),
        first_state=old["state"],
        **_pick(old, "label column dist fixed_start names theta"),
    )
    if "root" not in old:
        return margin
    margin |= {"root": _node("Estimates", **old["root"]), "skips_stale": old["skips_stale"]}
    if "trees" in old:
        return margin | _node("GrownMargin", trees=tuple(map(_tree, old["trees"])))
    tree, floor = _tree(old["tree"]), old["least_variance"]
    return margin | _node("TreeMargin", trees=(tree,), prior=old["prior"], floor=floor)


def _volatility(equation: Callable[[Any], _Old], kind: str = "VolatilityFit") -> Any:
    def convert(old: _Old) -> _Upgraded:
        margins = tuple(_margin(unit, equation(unit["form"][6])) for unit in old["units"])
        return _node(kind, margins=margins), lambda arrays: tuple(
            _take("MarginState", "drivers equation", arrays) for _ in margins
        )

    return convert


def _correlation(process: Callable[[_Old], _Upgraded]) -> Any:
    def convert(old: _Old) -> _Upgraded:
        inner, assemble = process(old)
        inner["outcome"] = _outcome(old)
        return _node("CorrelationFit", process=inner, **_pick(old, "labels scale")), assemble

    return convert


def _reverting(kind: str, old: _Old, **fields: Any) -> _Old:
    pairs = _node("Pairs", **dict(zip(("n_assets", "first", "second", "composite"), old["pairs"])))
    choices = {"method": old["target_method"], "shrinkage": old["target_shrinkage"]}
    long_run = _node("LongRun", matrix=old["target"], pairs=pairs, **choices)
    return _node(kind, long_run=long_run, **_pick(old, "dist theta"), **fields)


def _dcc_recursion(old: _Old) -> _Old:
    return _node(
        "DCCRecursion",
        start=old["start"][-1],
        persistence=float(old["persistence"].max()),
        **_pick(old, "coefficients precisions corrected long_run"),
    )


def _dcc(old: _Old) -> _Upgraded:
    variant = _node("Variant", **_pick(old, "asymmetric corrected diagonal"))
    return _reverting("DCCProcess", old, variant=variant, recursion=_dcc_recursion(old)), next


def _vcc(old: _Old) -> _Upgraded:
    def assemble(arrays: Iterator[Any]) -> _Old:
        return _take("VCCState", "matrix recent", arrays)

    start = assemble(iter(old["start"]))
    recursion = _node("VCCRecursion", start=start, **_pick(old, "coefficients averages"))
    shape = _pick(old, "window asymmetric")
    return _reverting("VCCProcess", old, recursion=recursion, **shape), assemble


def _tree_dcc(old: _Old) -> _Upgraded:
    local = old["dynamics"] == "dcc"
    if local:
        dynamics, recursion = _node("LocalDCC"), _dcc_recursion(old)
    else:
        dynamics = _node("WindowShare", window=old["window"])
        shares = (1 - old["target_shrinkage"]) * old["theta"][: old["n_regimes"]]
        window = _pick(old, "window precision")
        recursion = _node("RollingRecursion", long_run=old["target"], shares=shares, **window)

    def assemble(arrays: Iterator[Any]) -> _Old:
        variables = next(arrays)
        regimes = next(arrays) if local else _take("WindowState", "recent total n_seen", arrays)
        return _node("TreeState", variables=variables, regimes=regimes)

    parts = {"tree": _tree(old["tree"]), "plan": _plan(old["lags"]), "prior": old["prior"]}
    parts |= {"dynamics": dynamics, "recursion": recursion}
    n_drivers = len(old["labels"]) - old["offset"]
    return _reverting("TreeProcess", old, n_drivers=n_drivers, **parts), assemble


def _stcc(old: _Old) -> _Upgraded:
    plan, n_rows = old["transition"]["lags"], old["transition"]["n_rows"]
    return _node(
        "STCCProcess",
        transition=_node("Transition", plan=plan and _plan(plan), n_rows=n_rows),
        states=_node("TwoStates", **_pick(old, "owners n_assets spread")),
        names=old["names"][:-2],
        shrinkage=old["target_shrinkage"],
        theta=old["theta"],
        mean_high_share=old["high_share"],
    ), next


def _rsdc(old: _Old) -> _Upgraded:
    fields = _pick(old, "restricted theta matrices chain")
    return _node("RSDCProcess", shrinkage=old["target_shrinkage"], **fields), next


def _scc(old: _Old) -> _Upgraded:
    bounds = dict(zip(("least_decay", "largest_decay"), old["bounds"]))
    return _node(
        "SCCProcess",
        smoother=_node("Smoother", **_pick(old, "proxy n_decays"), **bounds),
        shrinkage=old["target_shrinkage"],
        decays=old["theta"].reshape(-1, old["n_decays"]),
        start=old["start"][0],
    ), next


def _constant_mean(old: _Old) -> _Old:
    estimated = old["fit_intercept"]
    return _node("ConstantMean", labels=old["labels"], values=old["mean"], estimated=estimated)


def _ewma(old: _Old) -> _Upgraded:
    decay = "fit" if old["given_decay"] is None else old["given_decay"]
    asked = {"shrinkage": old["given_shrinkage"], "fit_intercept": old["fit_intercept"]}
    return _node(
        "EWMAFit",
        asked=_node("Smoothing", decay=decay, **asked),
        mean=_constant_mean(old),
        outcome=_outcome(old),
        **_pick(old, "targets scale average decay shrinkage"),
    ), next


def _flex(old: _Old) -> _Upgraded:
    variances, of_variances = _volatility(_linear_equation)(old["variances"])
    return _node(
        "FlexFit",
        variances=variances,
        pair_estimates=old["pair_fits"],
        shrinkage=old["target_shrinkage"],
        first_matrix=old["start"][-1],
        outcome=_outcome(old),
        **_pick(old, "scale matrices"),
    ), lambda arrays: _node("FlexState", variances=of_variances(arrays), matrix=next(arrays))


def _spillover(old: _Old) -> _Upgraded:
    design = dict(
        zip(["kind", "quantiles", "empirical", "full", "dynamics", "fit_intercept"], old["design"])
    )
    return _node(
        "SpilloverFit",
        owner="VARMAGARCH" if design["dynamics"] == "none" else "DAMGARCH",
        design=_node("Design", **design),
        level=old["start"][0],
        shrinkage=old["target_shrinkage"],
        outcome=_outcome(old),
        **_pick(old, "targets labels table correlation cuts nested_only"),
    ), lambda arrays: _take("SpilloverState", "variance memory", arrays)


def _take_apart(step: Any) -> tuple[Any, Any]:
    """Split an inner estimator, loaded already, into an unfitted copy and its fitted state."""
    options = copy.copy(step)
    return options, vars(options).pop("_fitted")


def _two_steps(old: _Old, common: _Old) -> _Old:
    volatility, first = _take_apart(old["volatility"])
    correlation, second = _take_apart(old["correlation"])
    kind = "JointFit" if old["joint"] else "TwoStepFit"
    return _node(
        "PlacedSteps",
        model=_node(kind, margins=first.model, dependence=second.model),
        state=_node("TwoStepState", margins=first.state, dependence=second.state),
        volatility=volatility,
        correlation=correlation,
        **common,
    )


def _factors(old: _Old, state: list[Any], common: _Old) -> _Old:
    volatility, inner = _take_apart(old["volatility"])
    fields = _pick(old, "targets weights loadings noise")
    arrays = iter(state)
    return _node(
        "PlacedFactors",
        model=_node("FactorFit", mean=_constant_mean(old), factors=inner.model, **fields),
        state=tuple(_take("MarginState", "drivers equation", arrays) for _ in state[::2]),
        volatility=volatility,
        **common,
    )


_FAMILIES: dict[str, Callable[[_Old], _Upgraded]] = {
    "GARCH": _volatility(_linear_equation),
    "GJRGARCH": _volatility(_linear_equation),
    "TARCH": _volatility(lambda _: _node("TARCHEquation")),
    "EGARCH": _volatility(lambda _: _node("EGARCHEquation")),
    "FIGARCH": _volatility(lambda c: _node("FIGARCHEquation", truncation=int(c[0]))),
    "DAGARCH": _volatility(lambda c: _node("DAGARCHEquation", thresholds=c[: len(c) // 4])),
    "TreeGARCH": _volatility(_tree_equation, "TreeFit"),
    "ForestGARCH": _volatility(_forest_equation, "ForestFit"),
    "CCC": _correlation(lambda old: (_reverting("CCCProcess", old), lambda _: ())),
    "DCC": _correlation(_dcc),
    "VCC": _correlation(_vcc),
    "TreeDCC": _correlation(_tree_dcc),
    "STCC": _correlation(_stcc),
    "RSDC": _correlation(_rsdc),
    "SCC": _correlation(_scc),
    "EWMA": _ewma,
    "FlexGARCH": _flex,
    "DAMGARCH": _spillover,
    "VARMAGARCH": _spillover,
}
