"""Sphinx settings. The build uses no network."""

import skrel

project = "skrel"
author = "The skrel developers"
copyright = author
release = skrel.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": "benchmarks",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}

html_theme = "pydata_sphinx_theme"
html_title = "skrel"
html_show_sourcelink = False
html_theme_options = {"secondary_sidebar_items": []}  # the tables need the width


def _hide_scikit_learn_plumbing(app, what, name, member, skip, options):
    inherited = (getattr(member, "__module__", None) or "").startswith("sklearn")
    return True if inherited and callable(member) else None


def setup(app):
    app.connect("autodoc-skip-member", _hide_scikit_learn_plumbing)
