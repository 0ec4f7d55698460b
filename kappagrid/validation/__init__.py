"""`kappagrid validate`: bundled experiments, each with the claims that its result must meet."""

from collections.abc import Callable, Iterator
from pathlib import Path

from kappagrid.errors import InputError, suggest
from kappagrid.result import Result
from kappagrid.runtime.run import run
from kappagrid.scenarios.loader import bundled

from . import dynamic, steady, transitions
from .claims import Claim

EXPERIMENTS: dict[str, Callable[[Result], Iterator[Claim]]] = {
    "on-grid-transitions": transitions.on_grid,
    "off-grid-transitions": transitions.off_grid,
    "transition-speed": transitions.transition_speed,
    "exact-tracking": steady.exact_tracking,
    "droop-and-sharing": steady.droop_and_sharing,
    "tracking-against-kappa": steady.tracking_against_kappa,
    "regulation-table": steady.regulation_table,
    "unequal-lines": steady.unequal_lines,
    "bench-circuit": steady.bench_circuit,
    "inertia": dynamic.inertia,
    "wrong-line": dynamic.wrong_line,
    "line-to-ground": dynamic.line_to_ground,
    "as-printed": dynamic.as_printed,
    "four-droop": steady.four_droop,
}


def choose(names: list[str] | None) -> list[str]:
    for name in names or ():
        if name not in EXPERIMENTS:
            raise InputError(f"there is no experiment '{name}'; {suggest(name, list(EXPERIMENTS))}")
    return list(dict.fromkeys(names or EXPERIMENTS))


def check(name: str, out: Path | None = None, overwrite: bool = False) -> list[Claim]:
    result = run(bundled()[name], coupling="inprocess", out=out and out / name, overwrite=overwrite)
    return [claim._replace(experiment=name) for claim in EXPERIMENTS[name](result)]
