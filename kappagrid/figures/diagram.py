"""The one-line diagram as SVG, once for a wide screen and once for a narrow one.

It holds no values: `static/diagram.js` paints those on it, in the report and in the dashboard.
"""

import math
from dataclasses import dataclass, field
from html import escape

from kappagrid.broker.mqtt.display import Layout, Part, SeriesElement

from .node_positions import Layers, Size

_SLOT, _ROW, _TITLE, _SHORTEST_BAR = 74, 92, 34, 46
_BEND, _STRAIGHT = 20, 56
"""The two pieces of a line between layers. The second carries its breaker and its flow."""
_MOST_IN_A_ROW, _MOST_LETTERS, _LETTER = 5, 11, 7.5
_MARGIN = 14
_WAVE = '<path d="M-7 0q3.5-8 7 0t7 0"/>'
_RING = '<circle r="12"/>'
_SYMBOLS = {
    "grid": '<rect x="-12" y="-12" width="24" height="24"/>'
    '<path d="M-12-12l24 24M12-12l-24 24M0-12l12 12L0 12l-12-12z"/>',
    "generator": _RING + _WAVE,
    "inverter": '<rect x="-12" y="-12" width="24" height="24" rx="3"/>'
    '<path d="M-12 12l24-24M-9-7h7m-7 3h7M1 6q2-5 4 0t4 0"/>',
    "motor": _RING + '<path d="M-5 5v-10l5 7l5-7v10"/>',
    "load": '<path class="solid" d="M-8-12h16l-8 18z"/>',
    "transformer": '<circle cx="-4" r="7"/><circle cx="4" r="7" style="fill: none"/>',
}


@dataclass
class _Node:
    """A bus with all that hangs on it, or a grid that feeds one."""

    name: str
    is_bus: bool = True
    parts: list[Part] = field(default_factory=list)
    takers: set[str] = field(default_factory=set)
    """The parts whose power counts as taken from the bus."""
    lanes: int = 0
    """How many lines arrive."""

    @property
    def columns(self) -> int:
        count = len(self.parts)
        return count if count <= _MOST_IN_A_ROW else math.ceil(math.sqrt(1.5 * count))

    @property
    def height(self) -> float:
        """Below its bar."""
        return _ROW * math.ceil(len(self.parts) / self.columns) if self.parts else 8


def drawings(layout: Layout) -> dict[str, str]:
    """`wide` runs from left to right, and `tall` from the top down."""
    nodes = {bus: _Node(bus) for bus in layout.buses}
    grid = next((source for source in layout.sources if source.kind == "grid"), None)
    series_elements = list(layout.lines)
    for part in layout.parts:
        if part is not grid:
            nodes[part.bus].parts.append(part)
    for load in layout.loads:
        nodes[load.bus].takers.add(load.name)
    first = [source.bus for source in layout.sources]
    if grid:
        nodes[grid.name], first = _Node(grid.name, is_bus=False), [grid.name, *first]
        series_elements.insert(0, SeriesElement(name=grid.name, start=grid.name, end=grid.bus))
    layers = Layers([*dict.fromkeys([*first, *nodes])], [(j.start, j.end) for j in series_elements])
    wires = []
    # The line from a bus's parent comes first, so that it gets the lane of the bar itself.
    for element in sorted(series_elements, key=lambda j: not _is_in_tree(j, layers)):
        near, far = sorted((element.start, element.end), key=layers.depth.__getitem__)
        turns_back = layers.depth[near] == layers.depth[far]
        wires.append(_Wire(element, near, far, nodes[near].lanes * turns_back, nodes[far].lanes))
        nodes[near].lanes += turns_back
        nodes[far].lanes += 1
    return {name: _Sheet(nodes, layers, name == "wide").svg(wires) for name in ("wide", "tall")}


def _is_in_tree(element: SeriesElement, layers: Layers) -> bool:
    start, end = element.start, element.end
    return start == layers.parent.get(end) or end == layers.parent.get(start)


@dataclass
class _Wire:
    element: SeriesElement
    near: str
    far: str
    near_lane: int
    """Only between two buses of one layer, where the line turns back."""
    far_lane: int


class _Sheet:
    def __init__(self, nodes: dict[str, _Node], layers: Layers, is_wide: bool) -> None:
        self.nodes, self.is_wide = nodes, is_wide
        self.lane = 28 if is_wide else 66
        self.sizes = {name: self._size(node) for name, node in nodes.items()}
        self.places = layers.places(self.sizes, _BEND + self._lead)

    def _indent(self, node: _Node) -> float:
        """From the bar's left end to its title. From above, lines arrive there."""
        return 0 if self.is_wide else 12 + self.lane * max(node.lanes - 1, 0)

    def _width(self, node: _Node) -> float:
        title = self._indent(node) + max(_SHORTEST_BAR, _LETTER * len(_short(node.name)))
        return max(title, _SLOT * node.columns + 4)

    def _size(self, node: _Node) -> Size:
        width, lanes = self._width(node), self.lane * node.lanes
        if self.is_wide:
            return Size(width, _TITLE, max(node.height, lanes - _TITLE / 2, 24 * (not node.is_bus)))
        return Size(node.height if node.parts else 0, 16, max(width, lanes) + 4)

    def _xy(self, along: float, across: float) -> str:
        return f"{along:g} {across:g}" if self.is_wide else f"{across:g} {along:g}"

    def svg(self, wires: list[_Wire]) -> str:
        rooms = [(self.places[name], size) for name, size in self.sizes.items()]
        start = -_MARGIN - _TITLE * (not self.is_wide)
        low = min(place.across - size.before for place, size in rooms) - _MARGIN
        high = max(place.across + size.after for place, size in rooms) + _MARGIN
        end = max(place.layer_end for place, _ in rooms) + _MARGIN
        box = f"{self._xy(start, low)} {self._xy(end - start, high - low)}"
        content = [*map(self._wire, wires), *map(self._node, self.nodes.values())]
        return f'<svg viewBox="{box}">{"".join(content)}</svg>'

    def _wire(self, wire: _Wire) -> str:
        xy, element = self._xy, wire.element
        far = self.places[wire.far]
        lane, straight = far.across + self.lane * wire.far_lane, far.along - self._lead
        path = self._leaving(wire, straight, lane)
        path += f"L{xy(far.along, lane)}L{xy(far.along, far.across)}"
        turn = "" if self.is_wide else " rotate(90)"
        symbol = _SYMBOLS.get(element.kind, "")
        middle = straight + _STRAIGHT / 2
        words = (
            _text(middle - 8, lane - 11)
            if self.is_wide
            else _text(lane + 11, straight + 12, "start")
        )
        sign = 1 if wire.near == element.start else -1
        return (
            f'<g class="series" data-part="{escape(element.name)}" data-sign="{sign}">'
            f'<path class="wire" data-bus="{escape(wire.far)}" d="{path}"/>'
            f'<g transform="translate({xy(straight + 8, lane)}){turn}">'
            '<path class="arrow" d="M-5-5l10 5l-10 5z"/></g>'
            f'<g class="symbol" transform="translate({xy(middle - 2, lane)}){turn}">{symbol}</g>'
            f"{_breaker(element.name, xy(straight + _STRAIGHT - 10, lane))}{words}</g>"
        )

    @property
    def _lead(self) -> float:
        """From the start of a line's straight piece to its bus. From above it passes the title."""
        return _STRAIGHT + (0 if self.is_wide else 6)

    def _leaving(self, wire: _Wire, straight: float, lane: float) -> str:
        """The path from the near bus to the start of the straight piece."""
        xy, near = self._xy, self.places[wire.near]
        own_lane = near.across + self.lane * wire.near_lane
        turns_back = near.along == self.places[wire.far].along
        bend = straight if turns_back else near.layer_end
        handle = straight - _BEND if turns_back else (bend + straight) / 2
        corners = xy(near.along, near.across), xy(near.along, own_lane), xy(bend, own_lane)
        return (
            f"M{'L'.join(corners)}C{xy(handle, own_lane)} {xy(handle, lane)} {xy(straight, lane)}"
        )

    def _node(self, node: _Node) -> str:
        place, name = self.places[node.name], escape(node.name)
        start = f'<g transform="translate({self._xy(place.along, place.across)})">'
        if not node.is_bus:
            at = "translate(12 0)" if self.is_wide else "translate(0 -12)"
            title = _name(node.name, *((0, -20) if self.is_wide else (18, -8)), "start")
            return f'{start}<g class="symbol" transform="{at}">{_SYMBOLS["grid"]}</g>{title}</g>'
        width, indent = self._width(node), self._indent(node)
        bar, hanging = f"M{width:g} 0H0", []
        for n, part in enumerate(node.parts):
            row, column = divmod(n, node.columns)
            x, y = _SLOT * (column + 0.5) + 4, _ROW * row
            bar += f"M0 {y - _ROW}V{y}H{width:g}" * (row and not column)
            hanging.append(_hanging(part, part.name not in node.takers, f"{x:g} {y}"))
        return (
            f'{start}{"".join(hanging)}<path class="bus" data-bus="{name}" d="{bar}">'
            f"<title>{name}</title></path>{_name(node.name, indent, -20, 'start', 'title')}"
            f'<text class="value" data-voltage="{name}" x="{indent:g}" y="-7"></text></g>'
        )


def _hanging(part: Part, gives: bool, at: str) -> str:
    """Its `data-sign` is 1 where its power is counted towards the bus."""
    return (
        f'<g class="part" data-part="{escape(part.name)}" data-sign="{1 if gives else -1}" '
        f'transform="translate({at})"><path class="stub" d="M0 0V32"/>{_breaker(part.name, "0 16")}'
        f'<g class="symbol" transform="translate(0 42)">{_SYMBOLS.get(part.kind, _RING)}</g>'
        f"{_name(part.name, 0, 68, 'middle')}{_text(0, 81)}</g>"
    )


def _breaker(name: str, at: str) -> str:
    return (
        f'<rect class="breaker" transform="translate({at})" x="-7" y="-7" width="14" height="14" '
        f'rx="2" aria-label="{escape(name)}"><title>{escape(name)}</title></rect>'
    )


def _text(x: float, y: float, anchor: str = "middle") -> str:
    """The place for a power."""
    return f'<text class="value" x="{x:g}" y="{y:g}" text-anchor="{anchor}"></text>'


def _name(name: str, x: float, y: float, anchor: str, style: str = "") -> str:
    return (
        f'<text class="{style}" x="{x:g}" y="{y:g}" text-anchor="{anchor}">'
        f"{escape(_short(name))}<title>{escape(name)}</title></text>"
    )


def _short(name: str) -> str:
    """Cut out the middle of a long name, as names of one kind mostly differ at their ends."""
    return name if len(name) <= _MOST_LETTERS else f"{name[:4]}…{name[5 - _MOST_LETTERS :]}"
