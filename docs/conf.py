"""The site's settings. `make docs` builds it into build/site."""

import sys
from pathlib import Path

import nsbl

sys.path.insert(0, str(Path(__file__).parents[1]))

project, author, release = "nsbl", "The nsbl developers", nsbl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "docs.building.extension"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order, autodoc_typehints = "bysource", "none"
smartquotes = False  # a prime is no apostrophe

html_theme, html_title = "pydata_sphinx_theme", f"nsbl {release}"
html_show_sourcelink = html_show_copyright = False
html_static_path, html_css_files = ["building/site.css"], ["site.css"]
html_sidebars = {"index": [], "first-fit": []}
html_theme_options = {"navbar_align": "left", "show_toc_level": 1}
