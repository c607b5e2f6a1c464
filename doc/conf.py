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


def skip_plumbing(app, what, name, member, skip, options):
    """Leave out the methods for routing and output, which scikit-learn supplies and documents."""
    if name.endswith("_request") or name in ("get_metadata_routing", "set_output"):
        return True
    return None


def setup(app):
    app.connect("autodoc-skip-member", skip_plumbing)
