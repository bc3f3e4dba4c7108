"""Sphinx's settings for `make docs`. The source folder is the repository's root, so links work as they do on GitHub."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "linksim"
extensions = ["myst_parser", "sphinx.ext.autodoc", "menu", "reference"]

root_doc = "README"
include_patterns = ["*.md", "docs", "docs/*.md", "notebooks", "notebooks/README.md"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "literal"  # docstrings put code between single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_show_sourcelink = html_copy_source = False
