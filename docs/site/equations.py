"""A Sphinx extension that typesets equations while the site is built, so it needs no script."""

from html import escape
from typing import Any

import ziamath
from docutils import nodes
from sphinx.application import Sphinx

_SIZE = 17
ziamath.config.svg2 = False  # Its glyphs' ids would clash between the equations of one page.
ziamath.config.precision = 2


def _typeset(translator: Any, node: nodes.Element) -> None:
    latex, is_inline = node.astext(), isinstance(node, nodes.math)
    drawn = ziamath.Latex(latex, size=_SIZE, inline=is_inline, color="currentColor")
    tag = "span" if is_inline else "div"
    translator.body.append(
        f'<{tag} class="equation" role="math" aria-label="{escape(latex)}">{drawn.svg()}</{tag}>'
    )
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("svg", (_typeset, None), (_typeset, None))
    return {"parallel_read_safe": True}
