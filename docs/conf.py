"""Sphinx settings. The API pages are written from each public module's `__all__`."""

import importlib
from pathlib import Path

import skgarch

project = "skgarch"
release = skgarch.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

MODULES = "tree model_selection metrics stats preprocessing datasets plotting interop"


def describe(module, name):
    if not isinstance(getattr(module, name), type):
        return f".. autofunction:: {name}\n"
    kind = getattr(module, name)
    # Fitted attributes are listed in the class's docstring, and scikit-learn documents its own.
    methods = [
        method
        for method in dir(kind)
        if not method.startswith("_")
        and not method.endswith(("_", "_request"))
        and any(method in vars(b) and b.__module__.startswith("skgarch") for b in kind.__mro__)
    ]
    members = f"   :members: {', '.join(methods)}\n" if methods else ""
    return f".. autoclass:: {name}\n{members}"


folder = Path(__file__).parent / "generated"
folder.mkdir(exist_ok=True)
for path in ["skgarch", *(f"skgarch.{name}" for name in MODULES.split())]:
    module = importlib.import_module(path)
    parts = [f"{path}\n{'=' * len(path)}\n", f".. module:: {path}\n"]
    parts += [describe(module, name) for name in module.__all__]
    (folder / f"{path}.rst").write_text("\n".join(parts))
