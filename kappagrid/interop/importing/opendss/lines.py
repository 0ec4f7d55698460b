"""Lines and other series elements, from their admittance matrices.

Those hold all that OpenDSS made of codes, geometries, units and its own defaults.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .circuit import Element
from .layout import SOLID, End, Layout, joining

Floats = NDArray[np.floating[Any]]
_MOST_CONDUCTORS = 4
_ROUNDING = 1e-13


def add_line(layout: Layout, line: Element) -> None:
    count = len(line.terminals[0].nodes)
    series = -line.admittance[:count, count:]
    shunt = (line.admittance[:count, :count] - series).imag
    shunt *= abs(shunt) > _ROUNDING * abs(series).max()
    if line.kind == "capacitor":
        layout.note("a series capacitor is bridged by a switch", line, moves_voltages=True)
        series = (np.eye(count) / SOLID).astype(complex)
    note_parallel_resistance(layout, line)
    near, far = line.terminals
    cut = [one or other for one, other in zip(near.opened, far.opened, strict=True)]
    # A cable that is open at one end still draws its charging current from the other.
    is_charged = abs(shunt).max() > 1e-8 and not (all(near.opened) and all(far.opened))
    is_open = all(cut) and not is_charged
    starts, ends = (layout.ends(line, n, with_openings=not is_open) for n in (0, 1))
    kept = [k for k in range(count) if starts[k].letter or ends[k].letter]
    if not kept:
        layout.note("left out, as it lies between the ground and the ground", line)
        return
    impedance = np.linalg.inv(series[kept][:, kept])
    matrices = {
        "resistance": impedance.real,
        "reactance": impedance.imag,
        "capacitance": 2 * shunt[kept][:, kept] / layout.omega,
    }
    size = _MOST_CONDUCTORS if len(kept) <= _MOST_CONDUCTORS else 3
    if len(kept) > size:
        text = "a line of over four conductors is cut into threes, with no coupling between them"
        layout.note(text, line, moves_voltages=True)
    for first in range(0, len(kept), size):
        part = slice(first, first + size)
        keys = between(
            layout, line.label, *([side[k] for k in kept[part]] for side in (starts, ends))
        )
        for key, matrix in matrices.items():
            scale = abs(matrix if key == "capacitance" else impedance).max()
            if value := written(_passive(layout, line, matrix[part, part], scale)):
                keys[key] = value
        layout.add("lines", line.label, keys | {"connected": line.enabled and not is_open})


def note_parallel_resistance(layout: Layout, element: Element) -> None:
    if element.kind == "reactor" and (
        element.number("rp") or element.properties["parallel"] == "yes"
    ):
        text = (
            "R and X in parallel are put in series, which is exact at the system's frequency only"
        )
        layout.note(text, element)


def between(layout: Layout, name: str, starts: list[End], ends: list[End]) -> dict[str, Any]:
    sides: list[tuple[str, str]] = []
    for number, side in enumerate((starts, ends), 1):
        bus, letters = side[0].bus, layout.letters(side)
        if letters is None or (sides and sides[0][0] == bus):
            letters = "".join(end.letter or "n" for end in side)
            letters = letters if len(set(letters)) == len(side) else "abcn"[: len(side)]
            bus = layout.gather(f"{name}-end{number}", side, letters)
        sides.append((bus, letters))
    return joining(*sides[0], *sides[1])


def _passive(layout: Layout, line: Element, matrix: Floats, scale: float) -> Floats:
    """The matrix without rounding noise, and made positive semi-definite."""
    matrix = (matrix + matrix.T) / 2
    matrix = matrix * (abs(matrix) > 1e-10 * scale)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-7 * scale:
        text = "a matrix that is not passive is replaced by the nearest passive one"
        layout.note(text, line, moves_voltages=True)
    # The margin lets it stay passive when its digits are cut for the file.
    least = 1e-8 * abs(matrix).max()
    if values[0] >= least or (values[0] >= 0 and not np.triu(matrix, 1).any()):
        return matrix
    return (vectors * np.maximum(values, least * (values[-1] > 0))) @ vectors.T


def written(matrix: Floats) -> float | list[Any]:
    """In the shortest form that a line takes."""
    diagonal = np.diag(matrix)
    if np.triu(matrix, 1).any():
        return [row[: k + 1] for k, row in enumerate(matrix.tolist())]
    return (
        float(diagonal[0])
        if np.allclose(diagonal, diagonal[0], rtol=1e-10, atol=0)
        else diagonal.tolist()
    )
