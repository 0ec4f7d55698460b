"""Runs the gallery's examples and renews their figures: python docs/gallery.py [NAME ...]"""

import ast
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parent
FIGURES = DOCS / "images" / "gallery"
_TIMEOUT = 280


class Example(NamedTuple):
    path: Path
    question: str
    answer: str
    cells: list[tuple[str, str]]
    """What follows the answer. Each cell is `code` or `markdown`, with its text."""

    @property
    def name(self) -> str:
        """Without the number that gives its place. Its figure has this name too."""
        return self.path.stem.partition("_")[2]

    def run(self, folder: Path) -> Path:
        """Run it in that folder, and return its figure. A notebook gets a kernel of its own."""
        command = [sys.executable, shutil.copy(self.path, folder)]
        if self.path.suffix == ".ipynb":
            command[1:1] = ["-c", "from nbclient.cli import main; main()"]
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run(command, cwd=folder, env=environment, check=True, timeout=_TIMEOUT)
        return folder / f"{self.name}.png"


def _read(path: Path) -> Example:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        about = cells.pop(0)[1].removeprefix("# ")
    else:
        about = ast.get_docstring(tree := ast.parse(text)) or ""
        cells = [("code", "\n".join(text.splitlines()[tree.body[0].end_lineno :]).strip())]
    question, _, answer = about.partition("\n\n")
    return Example(path, question, answer, cells)


EXAMPLES = [_read(path) for path in sorted(DOCS.parent.glob("examples/gallery/[0-9]*"))]

if __name__ == "__main__":
    by_name = {example.name: example for example in EXAMPLES}
    if unknown := [name for name in sys.argv[1:] if name not in by_name]:
        sys.exit(f"there is no example '{unknown[0]}'; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"\n{by_name[name].question}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copy(by_name[name].run(Path(scratch)), FIGURES)
