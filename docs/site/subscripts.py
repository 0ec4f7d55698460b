"""A Sphinx extension that lowers the index of a symbol in running text, such as the L of K_L."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_INDEX = re.compile(r"(?:(?<=\b[^\W\d_])|(?<=\bΔ[^\W\d_]))_([^\W_]{1,3})\b")
_CODE = (nodes.literal, nodes.math, nodes.FixedTextElement, addnodes.desc_signature)


def _is_code(node: nodes.Node | None) -> bool:
    return node is not None and (isinstance(node, _CODE) or _is_code(node.parent))


def _lower(app: Sphinx, page: nodes.document, name: str) -> None:
    for text in [*page.findall(nodes.Text)]:
        if len(pieces := _INDEX.split(text)) > 1 and not _is_code(text):
            text.parent.replace(
                text,
                [
                    nodes.subscript(text=piece) if n % 2 else nodes.Text(piece)
                    for n, piece in enumerate(pieces)
                ],
            )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", _lower)
    return {"parallel_read_safe": True}
