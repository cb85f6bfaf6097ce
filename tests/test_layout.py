"""The shape of the package: its layers, its public names and their docstrings."""

import ast
import dataclasses
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import skgarch

ROOT = Path(skgarch.__file__).parent
LAYERS = [
    {"_saving"},
    {"_numeric"},
    {"_io"},
    {"_model"},
    {"_engine"},
    {"base"},
    {"tree", "preprocessing"},
    {"volatility", "correlation"},
    {"covariance"},
    {"model_selection", "metrics", "stats", "datasets"},
    {"plotting", "interop", "risk"},
    {"_cli", "__main__"},
]
OWNERS = {"self", "cls", "super()"}
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
PUBLIC = {
    "": "GARCH GJRGARCH TARCH EGARCH FIGARCH DAGARCH ForestGARCH TreeGARCH CCC DCC TreeDCC STCC "
    "RSDC SCC VCC TwoStepGARCH DAMGARCH VARMAGARCH FlexGARCH OGARCH EWMA Forecast Summary "
    "APARCH ComponentGARCH BEKK MSGARCH PooledGARCH HAR HEAVY RealizedGARCH SeasonalGARCH "
    "MultiscaleDCC MultiscaleGARCH "
    "MidasGARCH GAS EventGARCH EnsembleGARCH RegressorGARCH PretrainedGARCH",
    ".tree": "Tree Splitter BestSplitter ScreenedSplitter RandomSplitter Candidates export_text "
    "plot_tree",
    ".model_selection": "RollingWindowSplit rolling_forecast compare_models ModelComparison",
    ".metrics": "nl qlike pl2 hmse mae rmse min_variance_loss covariance_mad covariance_mse "
    "correlation_mad correlation_mse make_scorer Scorer realized_variance realized_covariance "
    "quantile_loss fz0",
    ".stats": "ljung_box arch_lm sign_bias hosking likelihood_ratio t_type_test sign_type_test "
    "model_confidence_set kupiec christoffersen portfolio_variance_test TestResult ConfidenceSet "
    "constant_correlation_test partial_constancy_test rank_transitions shortfall_test "
    "traffic_light dynamic_quantile",
    ".plotting": "VolatilityDisplay CorrelationDisplay CorrelationMatrixDisplay PartitionDisplay "
    "TransitionDisplay NewsImpactDisplay NewsImpactSurfaceDisplay ResidualDisplay ForecastDisplay "
    "ValueAtRiskDisplay LossDifferenceDisplay",
    ".preprocessing": "OHLCReturns PriceReturns Winsorizer",
    ".datasets": "make_garch make_dcc make_tree_garch make_tree_dcc read_prices",
    ".risk": "RiskReport",
    ".interop": "SkfolioCovariance SkfolioScenarios",
}
OBJECTS = [
    getattr(importlib.import_module("skgarch" + suffix), name)
    for suffix, names in PUBLIC.items()
    for name in names.split()
]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down_and_at_public_sklearn():
    on_top = {
        ROOT / "__init__.py",
        ROOT / "compile.py",
        *ROOT.glob("_cli/*.py"),
    }  # these gather every model
    for path in set(ROOT.rglob("*.py")) - on_top:
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for module in imported_modules(path):
            package, _, rest = module.partition(".")
            if package == "skgarch":
                assert rest and HEIGHT[rest.split(".")[0]] <= HEIGHT[own], f"{path}: {module}"
            assert package != "sklearn" or "._" not in module, f"{path}: {module}"


def test_private_members_stay_in_their_file():
    """A subclass may use those of `self`. Any other object's must be defined in the same file."""
    for path in ROOT.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        for node in nodes:
            if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                own.add(node.target.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                own |= {node.attr} if ast.unparse(node.value) == "self" else set()
        for node in nodes:
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in OWNERS:
                names = [node.attr]
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                names = [getattr(node.args[1], "value", "")]
            elif isinstance(node, ast.ImportFrom):
                modules = ROOT.parent.joinpath(*node.module.split(".")).glob("*.py")
                names = {alias.name for alias in node.names} - {each.stem for each in modules}
            else:
                continue
            for name in set(names) - own - {"_replace", "_make", "_fields", "_field_defaults"}:
                assert not re.match(r"_[a-zA-Z]", str(name)), f"{path}:{node.lineno}: {name}"


def test_no_folder_is_crowded():
    for folder in {path.parent for path in ROOT.rglob("*.py")}:
        assert len([path for path in folder.iterdir() if path.is_file()]) <= 15, folder


def test_the_lineage_is_short():
    assert sum(kind.__module__.startswith("skgarch") for kind in skgarch.GARCH.__mro__) <= 6


def test_estimators_are_no_dataclasses():
    """Dask would give two fitted models with equal options the same token."""
    assert not any(dataclasses.is_dataclass(each) for each in OBJECTS if hasattr(each, "fit"))


@pytest.mark.parametrize("public", OBJECTS, ids=lambda public: public.__name__)
def test_source_and_types_can_be_read(public):
    assert f" {public.__name__}" in inspect.getsource(public)
    members = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
    methods = [f for name, f in members if name[0] != "_" and f.__module__.startswith("skgarch")]
    for function in (public, *methods):
        for p in inspect.signature(function).parameters.values():
            if p.name != "self" and p.name[0] != "_" and p.kind != p.VAR_KEYWORD:
                assert p.annotation not in ("Any", typing.Any, p.empty), (function, p.name)


def test_nothing_is_public_by_accident():
    modules = [m.name for m in pkgutil.walk_packages(skgarch.__path__, "skgarch.")]
    for name in ["skgarch", *(name for name in modules if "._" not in name)]:
        exported = getattr(importlib.import_module(name), "__all__", [])
        assert sorted(exported) == sorted(PUBLIC.get(name.removeprefix("skgarch"), "").split())


@pytest.mark.parametrize("public", OBJECTS, ids=lambda public: public.__name__)
def test_docstring_names_every_parameter(public):
    text = inspect.getdoc(public)
    assert text and not re.search(r"(?m)^\$\w+$", text)
    documented = re.findall(r"(?m)^\**(\w+(?:, \w+)*)(?: :|$)", text)
    documented = {name for names in documented for name in names.split(", ")}
    assert {n for n in inspect.signature(public).parameters if n[0] != "_"} <= documented
    if hasattr(public, "fit"):
        assert "Examples\n---" in text
    for name, member in inspect.getmembers(public) if inspect.isclass(public) else ():
        if name[0] != "_" and (callable(member) or isinstance(member, property)):
            assert inspect.getdoc(member), name


def test_extras_are_not_imported():
    code = "import sys, skgarch.stats; print({'matplotlib', 'skfolio', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "public", [o for o in OBJECTS if hasattr(o, "fit")], ids=lambda o: o.__name__
)
def test_estimator_cites_its_sources_and_names_its_relatives(public):
    _, *parts = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(public))
    sections = dict(zip(parts[::2], parts[1::2]))
    for citation in sections["References"].strip().split("\n\n"):
        assert re.search(r"\(\d{4}\)\.\s", citation), citation
    relatives = ", ".join(re.findall(r"(?m)^(\S.*?) : ", sections["See Also"])).split(", ")
    assert {name.rpartition(".")[2] for name in relatives} <= {each.__name__ for each in OBJECTS}
