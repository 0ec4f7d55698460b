"""Print every figure of the model as Markdown: `python -m reference`."""

from collections.abc import Iterable

from . import experiments
from .experiments import Point
from .margins import margins


def print_table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    print(f"## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def amperes(current: complex) -> str:
    return f"{current.real:z.3f}, {current.imag:z.3f}"


def pole(s: complex) -> str:
    return f"{s.real:.2f} ± {s.imag:.2f}j" if s.imag > 0.005 else f"{s.real:.2f}"


def print_points(title: str, points: dict[int, Point]) -> None:
    print_table(
        title,
        ["t (s)", "inv1 id, iq (A)", "inv2", "inv3", "f (Hz)", "pcc.v (pu)"],
        ([t, *map(amperes, p.currents), f"{p.f:.4f}", f"{p.v:.4f}"] for t, p in points.items()),
    )


def transitions() -> None:
    print_points("on-grid-transitions, just before each time", experiments.on_grid_transitions())
    print_points(
        "All three left in gfl, after the grid is lost", experiments.island_without_support()
    )
    off_grid = experiments.off_grid_transitions()
    print_points("off-grid-transitions, just before each time", off_grid)
    shares = experiments.shares(off_grid[2], off_grid[4])
    print(f"The rise in load is shared {' : '.join(f'{share:.3f}' for share in shares)}.\n")
    print_table(
        "transition-speed",
        ["ramp (s)", "largest RoCoF of inv1 over 20 ms (Hz/s)"],
        ([ramp, f"{rate:.2f}"] for ramp, rate in experiments.transition_speed().items()),
    )


def steady_states() -> None:
    print_table(
        "droop-and-sharing, at 1.1 pu and 60.1 Hz",
        ["mode", "id, iq (A)"],
        [["gfm", amperes(experiments.droop())]],
    )
    print_table(
        "tracking-against-kappa",
        ["κ", "error (A)"],
        ([name, f"{error:.3f}"] for name, error in experiments.tracking_against_kappa().items()),
    )
    print_table(
        "unequal-lines",
        ["shaping", "share of inv1", "inv2", "inv3", "largest miss"],
        (
            [name, *(f"{x:.3f}" for x in (*shares, abs(shares - experiments.SHARES).max()))]
            for name, shares in experiments.unequal_lines().items()
        ),
    )


def transients() -> None:
    print_table(
        "inertia: overshoot, time to 63 %",
        ["ωJ and ωJ/ω1", "gfl", "gfm"],
        (
            [setting, *(f"{overshoot:.1f} %, {time:.2f} ms" for overshoot, time in modes.values())]
            for setting, modes in experiments.inertia().items()
        ),
    )
    print_table(
        "wrong-line",
        ["mode and true line", "peak (A)", "time to 90 % (ms)"],
        ([name, *(f"{x:.2f}" for x in step)] for name, step in experiments.wrong_line().items()),
    )
    print_table(
        "line-to-ground: amplitudes at 120 Hz",
        ["controller", "id (A)", "f (Hz)"],
        ([name, *(f"{x:.3g}" for x in at)] for name, at in experiments.line_to_ground().items()),
    )


def linear_analysis() -> None:
    print_table(
        "Margins of the continuous loops",
        ["loop", "highest crossover (Hz)", "phase margin (°)", "gain margin (dB)"],
        ([axis, *(f"{x:.1f}" for x in found)] for axis, found in margins().items()),
    )
    print_table(
        "Poles of the sampled closed loop, right of -100 1/s",
        ["mode", "poles (1/s)"],
        ([name, ", ".join(map(pole, poles))] for name, poles in experiments.slow_poles().items()),
    )


if __name__ == "__main__":
    transitions()
    steady_states()
    transients()
    linear_analysis()
