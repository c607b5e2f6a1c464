"""Sphinx settings. `make docs` builds the site."""

import skbregman

project, release = "skbregman", skbregman.__version__
copyright = "2026, the skbregman developers"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"
# Docstrings quote the values of arguments, which must stay as they are typed.
smartquotes = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_include_source, plot_formats = True, ["png"]
plot_html_show_source_link = plot_html_show_formats = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": "demo",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}

html_theme = "furo"
html_title = "skbregman"
html_static_path = ["_static"]
html_css_files = ["tables.css"]


def plain_text(app, env, node, text):
    """Methods inherited from scikit-learn link to pages of its manual. Keep just their words."""
    return text if "docstring of sklearn" in (node.source or node.parent.source or "") else None


def skip_routing(app, what, name, member, skip, options):
    """Leave out the ``set_*_request`` methods, which scikit-learn generates and documents."""
    return True if name.endswith("_request") else None


def setup(app):
    app.connect("autodoc-skip-member", skip_routing)
    app.connect("missing-reference", plain_text)
