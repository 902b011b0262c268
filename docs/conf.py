"""How Sphinx builds the manual as a site: `make docs`. The site loads nothing from any other host."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "dfk-pipeline"
release = installed_version("dfk-pipeline")
root_doc = "index"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "mathml", "reference_pages"]

# Pages are plain Markdown that also reads well on GitHub: its equations, and its anchors.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only: the quotes in docstrings are mostly those of Python strings.
highlight_language = "none"

default_role = "literal"  # Docstrings put code in single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The Parameters sections give the types, in words.
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"dfk-pipeline {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # Summaries need a web server, and the site should work from a folder.
