"""Sphinx's settings. `build.py` gathers the pages that they apply to."""

import re
import sys
from pathlib import Path
from typing import Any

import kappagrid

sys.path.insert(0, str(Path(__file__).parent))

project, release = "kappagrid", kappagrid.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "equations", "subscripts"]

myst_enable_extensions = ["html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
add_module_names = toc_object_entries = False

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "svg"
html_static_path, html_css_files = ["static"], ["site.css"]
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
html_show_copyright = html_show_sourcelink = False
html_show_search_summary = False  # It fetches each page, which a browser forbids for local files.


def _as_plain_text(*arguments: Any) -> None:
    """In our docstrings `v*` and `|z|` are mathematics, which reStructuredText takes for markup."""
    lines = arguments[-1]
    lines[:] = [
        line
        if line.startswith("  ")
        else re.sub(r"(`.*?`)|([*|])", lambda m: m[1] or f"\\{m[2]}", line)
        for line in lines
    ]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_plain_text)
