"""Self-contained HTML pages with plotly charts. Whatever is passed in as text stays text."""

import html
import json
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

Table = tuple[list[str], list[list[object]]]
"""A header and its rows."""
STATIC = Path(__file__).with_name("static")
_GOOD = ("settled", "stable", "pass", "steady", "passive")
_DOUBTFUL = ("oscillating", "marginal", "decaying", "sustained", "too early to tell", "incomplete")
_LONGEST_VALUE = 400


def plotly_script() -> Path:
    """The copy that the plotly package ships, found without the cost of importing it."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def scripts() -> list[str]:
    """All the code that a page holds: plotly's, and then our own."""
    paths = (STATIC / f"{name}.js" for name in ("charts", "viewport", "diagram"))
    return [
        plotly_script().read_text(encoding="utf-8"),
        "".join(path.read_text(encoding="utf-8") for path in paths),
    ]


def document(title: str, parts: list[str]) -> str:
    style = "".join(path.read_text(encoding="utf-8") for path in sorted(STATIC.glob("*.css")))
    return with_scripts(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'
        f"<title>{html.escape(title)}</title><style>{style}</style></head>"
        f"<body><main><h1>{html.escape(title)}</h1>\n" + "\n".join(parts)
    )


def with_scripts(start: str) -> str:
    code = "".join(f"<script>{script}</script>" for script in scripts())
    return f"{start}</main>{code}</body></html>\n"


def without_scripts(whole: str) -> str:
    """The page less its scripts, which take megabytes. `with_scripts` puts them back."""
    return whole.partition("</main>")[0]


def heading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" if text else ""


def warning(text: str) -> str:
    return f'<p class="warning bad">{html.escape(text)}</p>' if text else ""


def _badge(word: str) -> str:
    tone = "good" if word in _GOOD else "doubtful" if word in _DOUBTFUL else "bad"
    return f'<span class="badge {tone}">{html.escape(word)}</span>'


def verdict(word: str, reason: str) -> str:
    return f"<p>{_badge(word)} {html.escape(reason)}</p>"


def folded(title: str, badges: list[str], parts: list[str]) -> str:
    """One line, which opens on a click."""
    summary = " ".join([*map(_badge, badges), html.escape(title)])
    return f'<details class="folded"><summary>{summary}</summary>{"".join(parts)}</details>'


def changes(changed: Mapping[str, object]) -> str:
    """The keys in which a scenario differs from its file, each as `--set` takes it."""

    def entry(key: str, value: object) -> str:
        text = value if isinstance(value, str) and value else json.dumps(value, ensure_ascii=False)
        text = text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
        return f"<code>{html.escape(f'{key}={text}')}</code>"

    entries = " ".join(entry(*pair) for pair in changed.items())
    return f'<p class="changes">Changes to the scenario: {entries}</p>' if entries else ""


def cell(value: object) -> str:
    """A value as a table shows it, in a page or in the terminal."""
    if value is None:
        return "-"
    return f"{round(value, 9) + 0.0:.5g}" if isinstance(value, float) else str(value)


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    head = "".join(f"<th>{html.escape(text)}</th>" for text in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(cell(value))}</td>" for value in row) + "</tr>"
        for row in rows
    )
    rows_html = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="scroll"><table>{rows_html}</table></div>'


def label(text: str) -> str:
    """Escape a text, because plotly reads HTML tags in its labels."""
    return html.escape(text, quote=False)


def numbers(values: Any) -> list[float | None]:
    """Eight digits are more than a screen shows, and make a page half the size."""
    return [
        float(f"{value:.8g}") if abs(value) < np.inf else None
        for value in np.asarray(values, float).tolist()
    ]


def line(
    x: Any, y: Any, name: str, colour: str, dash: str = "solid", **more: object
) -> dict[str, Any]:
    style = {"color": colour, "width": 1.6, "dash": dash}
    return {
        "x": numbers(x),
        "y": numbers(y),
        "name": label(name),
        "mode": "lines",
        "line": style,
        **more,
    }


def hovering(values: Any) -> dict[str, Any]:
    """The keys of a trace that is not drawn at its true y values, so that hovering shows those."""
    return {"customdata": numbers(values), "hovertemplate": "(%{x}, %{customdata:.5~g})"}


def upright(x: float, colour: str = "#888") -> dict[str, Any]:
    style = {"color": colour, "width": 1, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "line": style}


def axes(x: str, y: str, log_x: bool = False, **more: object) -> dict[str, Any]:
    across = {"title": {"text": label(x)}} | ({"type": "log"} if log_x else {})
    return {"xaxis": across, "yaxis": {"title": {"text": label(y)}}, "height": 340, **more}


def drawn_by_script(kind: str, content: dict[str, Any]) -> str:
    """A box that the page's script fills in."""
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    return f'<div class="{kind}"><script type="application/json">{text}</script></div>'


def chart(traces: list[dict[str, Any]], layout: dict[str, Any]) -> str:
    return drawn_by_script("chart", {"data": traces, "layout": layout})


def glossary(meanings: Mapping[str, str]) -> str:
    entries = (
        f"<dt>{html.escape(word)}</dt><dd>{html.escape(text)}</dd>"
        for word, text in meanings.items()
    )
    return f"<dl>{''.join(entries)}</dl>" if meanings else ""


def side_by_side(charts: list[str]) -> str:
    return f'<div class="columns">{"".join(charts)}</div>'
