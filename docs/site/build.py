"""Builds the manual as a site that works offline: python docs/site/build.py [FOLDER]

The pages in `docs/` are written to be read in the repository. A copy of them is changed into
what Sphinx needs. The README is the first page, and its table of the manual gives the menu.
"""

import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
DOCS, ROOT = HERE.parent, HERE.parents[1]
sys.path.insert(0, str(DOCS))

from gallery import EXAMPLES, Example  # noqa: E402

_PLAIN = ("csv", "text")
"""Languages of blocks that get no colours."""
_WORDS = HERE / "search_words.toml"


def _with_captions(text: str) -> str:
    """A block with a `title` is a file, whose name becomes its caption."""
    return re.sub(
        r'^```(\w+) title="(.+?)"$',
        lambda m: f"```{{code-block}} {'text' if m[1] in _PLAIN else m[1]}\n:caption: {m[2]}",
        text,
        flags=re.MULTILINE,
    )


def _with_search_words(text: str, words: dict[str, str]) -> str:
    """An index entry leads the search to a section. Keywords also match beside other words."""
    for heading, listed in words.items():
        entries = "".join(f"```{{index}} ! {word.strip()}\n```\n" for word in listed.split(","))
        pattern = rf"^(?=#+ {re.escape(heading)}$)"
        text, found = re.subn(pattern, f"{entries}\n", text, count=1, flags=re.M)
        if not found:
            sys.exit(f"{_WORDS}: its page has no heading '{heading}'; correct that key")
    keywords = ", ".join(re.findall(r"\w+", " ".join(words.values())))
    return f"{text}\n```{{eval-rst}}\n.. meta::\n   :keywords: {keywords}\n```\n"


def _toctree(pages: list[str], caption: str | None = None) -> str:
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return f"\n```{{toctree}}\n{options}\n" + "\n".join(pages) + "\n```\n"


def _menu(readme: str) -> str:
    """A part for each row of the README's last table."""
    menu = ""
    for part, links in re.findall(
        r"^\| (.+?) \| (\[.+) \|$", readme.split("## The manual")[1], re.M
    ):
        pages = re.findall(r"\]\(([\w/-]+)\.md\)", links)
        menu += _toctree([*pages, *["docs/api"] * ("docs/python" in pages)], part)
    return menu


def _example_page(example: Example) -> str:
    cells = [f"```python\n{text}\n```" if kind == "code" else text for kind, text in example.cells]
    return "\n\n".join(
        [
            f"# {example.question}",
            example.answer,
            f"![The figure of this example](../images/gallery/{example.name}.png)",
            f"Download [{example.path.name}](../../examples/gallery/{example.path.name}).",
            *cells,
        ]
    )


def _gather(source: Path) -> None:
    """The copy keeps the repository's layout, so that the pages' links hold."""
    for folder in ("docs/images", "docs/schemas", "examples"):
        shutil.copytree(ROOT / folder, source / folder)
    shutil.copy(HERE / "api.rst", source / "docs")
    shutil.copy(ROOT / "CITATION.cff", source)
    pages = {
        path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
        for path in (*ROOT.glob("*.md"), *DOCS.glob("*.md"))
    }
    pages["index.md"] = (readme := pages.pop("README.md")) + _menu(readme)
    pages["docs/gallery.md"] = re.sub(
        r"\.\./examples/gallery/\d+_(\w+)\.\w+", r"gallery/\1.md", pages["docs/gallery.md"]
    ) + _toctree([f"gallery/{example.name}" for example in EXAMPLES])
    pages |= {f"docs/gallery/{example.name}.md": _example_page(example) for example in EXAMPLES}
    for name, words in tomllib.loads(_WORDS.read_text(encoding="utf-8")).items():
        pages[f"{name}.md"] = _with_search_words(pages[f"{name}.md"], words)
    (source / "docs" / "gallery").mkdir()
    for name, text in pages.items():
        (source / name).write_text(_with_captions(text), encoding="utf-8")


def main(out: Path) -> int:
    """Any warning, such as a link that leads nowhere, fails the build."""
    with tempfile.TemporaryDirectory() as scratch:
        _gather(source := Path(scratch, "source"))
        options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE]
        status = build_main(
            [*map(str, (*options, "--doctree-dir", Path(scratch, "trees"), source, out))]
        )
    print(f"The manual is at {(out / 'index.html').absolute().as_uri()}" * (not status))
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "docs"))
