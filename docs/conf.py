"""Sphinx settings."""

import sys
from pathlib import Path

import skgarch

sys.path.insert(0, str(Path(__file__).parent))

project = "skgarch"
release = skgarch.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "reference",
]
exclude_patterns = ["_build"]
default_role = "literal"
smartquotes = False  # quotes in the docstrings mark the values of options
myst_enable_extensions = ["dollarmath"]
myst_update_mathjax = False
myst_heading_anchors = 3
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"skgarch {release}"
html_static_path = ["_static"]
html_css_files = ["custom.css"]
html_show_copyright = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(quickstart|risk_report)\.py",  # they have pages of their own
    "filename_pattern": r"(?<!dask_cluster)\.py$",  # a build starts no cluster
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": sys.maxsize,
    "show_signature": False,
}
