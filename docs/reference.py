"""A Sphinx extension that writes the API reference and the list of references, and links to them.

Each name in a public `__all__` gets a page. Wherever the manual sets such a name as code, it
becomes a link, so the Markdown needs no markup and reads well in the repository too.
"""

import importlib
import inspect
import re
from pathlib import Path

from docutils import nodes
from numpydoc.docscrape import NumpyDocString
from sphinx.addnodes import pending_xref

import skgarch

FAMILIES = {
    "volatility": "Volatility models",
    "correlation": "Correlation models",
    "covariance": "Covariance models",
    "results": "Results",
}
MODULES = {
    "risk": "Risk reports",
    "model_selection": "Rolling windows",
    "metrics": "Losses",
    "stats": "Tests",
    "preprocessing": "Preprocessing",
    "datasets": "Data",
    "plotting": "Displays",
    "tree": "Trees",
    "interop": "skfolio",
}


def find_sections():
    """Each section's title, module and names, by the name of its page."""
    sections = {family: (title, "skgarch", []) for family, title in FAMILIES.items()}
    for name in sorted(skgarch.__all__, key=str.lower):
        family = getattr(skgarch, name).__module__.split(".")[1]
        sections[family if family in FAMILIES else "results"][2].append(name)
    for page, title in MODULES.items():
        module = importlib.import_module(f"skgarch.{page}")
        sections[page] = title, module.__name__, sorted(module.__all__, key=str.lower)
    return sections


SECTIONS = find_sections()
HOMES = {name: module for _, module, names in SECTIONS.values() for name in names}


def public(name):
    return getattr(importlib.import_module(HOMES[name]), name)


def heading(title, line="="):
    return f"{title}\n{line * len(title)}\n"


def directive(name, options=(), entries=()):
    lines = [f".. {name}", *(f"   {o}" for o in options), "", *(f"   {e}" for e in entries)]
    return "\n".join(lines) + "\n"


def object_page(name):
    kind, path = public(name), f"{HOMES[name]}.{name}"
    if not isinstance(kind, type):
        return [heading(name), directive(f"autofunction:: {path}")]
    # Fitted attributes are listed in the class's docstring, and scikit-learn documents its own.
    methods = [
        method
        for method in dir(kind)
        if not method.startswith("_")
        and not method.endswith(("_", "_request"))
        and any(method in vars(b) and b.__module__.startswith("skgarch") for b in kind.__mro__)
    ]
    members = [f":members: {', '.join(methods)}"] if methods else []
    return [heading(name), directive(f"autoclass:: {path}", members)]


def references_page():
    """Every work that a docstring cites, once, with the names that cite it."""
    works = {}
    for name in HOMES:
        text = "\n".join(NumpyDocString(inspect.getdoc(public(name)))["References"])
        for entry in filter(None, (" ".join(each.split()) for each in text.split("\n\n"))):
            works.setdefault(entry, []).append(f"``{name}``")
    entries = [
        f"- {entry} See {', '.join(works[entry])}." for entry in sorted(works, key=str.lower)
    ]
    return [heading("References"), "The works that the API reference cites.\n", *entries, ""]


def write_pages(app):
    pages = {}
    index = [heading("API reference"), directive("toctree::", [":hidden:"], SECTIONS)]
    for page, (title, module, names) in SECTIONS.items():
        paths = [f"{module}.{name}" for name in names]
        table = [
            f"Import these from ``{module}``.\n",
            directive("autosummary::", [":nosignatures:"], [f"~{path}" for path in paths]),
        ]
        index += [heading(title, "-"), *table]
        pages[page] = [heading(title), *table, directive("toctree::", [":hidden:"], paths)]
        pages |= {path: object_page(name) for path, name in zip(paths, names)}
    pages |= {"index": index, "references": references_page()}

    folder = Path(app.srcdir, "generated")
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        if old.stem not in pages:
            old.unlink()
    for page, parts in pages.items():
        (folder / f"{page}.rst").write_text("\n".join(parts), "utf-8")


def link_names(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        found = re.fullmatch(r"(\w+)(\(.*\))?", literal.astext())
        linked = isinstance(literal.parent, (pending_xref, nodes.reference, nodes.title))
        if found and found[1] in HOMES and not linked:
            target = f"{HOMES[found[1]]}.{found[1]}"
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)
            link.append(literal)


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
