"""How a device is joined to the circuit: what `step` is given, and where its result goes."""

from typing import Any, ClassVar

from kappagrid.blocks.frames import phases, space_vector
from kappagrid.blocks.ramps import ramp_value
from kappagrid.compiler.tracing.signals import is_number

from .readings import Fetch, Spot


class Port:
    """That of a device which only reads."""

    shared: ClassVar[dict[str, float | complex]] = {}
    """States that the kernel uses too. They are fields of the record at the first spot."""

    def __init__(self, *spots: Spot) -> None:
        self.spots = spots

    def inputs(self, fetch: Fetch, clock: Any) -> dict[str, Any]:
        return {}

    def drive(self, fetch: Fetch, result: Any) -> None:
        if result is not None:
            raise TypeError("`step` returns nothing here; return the condition from `alarm`")


def _terminals(v: Any, branches: Any) -> dict[str, Any]:
    return {
        "v": space_vector(v[0], v[1], v[2]),
        "i": space_vector(*(branches[p]["i"] for p in range(3))),
    }


class VoltagePort(Port):
    """A `Dynamic` gives the voltage behind its three branches."""

    def __init__(self, branch: int, node: int) -> None:
        super().__init__(Spot("voltages", node, True), Spot("branches", branch, True))

    def inputs(self, fetch: Fetch, clock: Any) -> dict[str, Any]:
        return _terminals(*map(fetch, self.spots))

    def drive(self, fetch: Fetch, result: Any) -> None:
        if not is_number(result):
            raise TypeError("`step` must return the inner voltage")
        for p, inner in enumerate(phases(result)):
            fetch(self.spots[1])[p]["emf"] = -inner


class SourcePort(Port):
    """A `Drive` gives the speed of a source, and perhaps its voltage."""

    shared = {"rotor": 0j, "speed": 0.0}

    def __init__(self, source: int, branch: int, node: int) -> None:
        terminals = Spot("voltages", node, True), Spot("branches", branch, True)
        super().__init__(Spot("sources", source), *terminals)

    def inputs(self, fetch: Fetch, clock: Any) -> dict[str, Any]:
        (source, v, branches), step = map(fetch, self.spots), clock["step"]
        return _terminals(v, branches) | {
            "power": sum(branches[p]["emf"] * branches[p]["i"] for p in range(3)),
            "closed": branches[0]["closed"],
            "voltage": ramp_value(source["voltage"], step),
            "reference": ramp_value(source["reference"], step + 0.5),
        }

    def drive(self, fetch: Fetch, result: Any) -> None:
        if result is not None:
            fetch(self.spots[0])["induced"] = result


class DemandPort(Port):
    """A `Regulation` gives a factor on the current of a demand."""

    def __init__(self, demand: int, branch: int) -> None:
        super().__init__(Spot("demands", demand), Spot("branches", branch))

    def inputs(self, fetch: Fetch, clock: Any) -> dict[str, Any]:
        demand, branch = map(fetch, self.spots)
        return {
            "present": demand["present"],
            "mean": demand["mean"],
            "closed": branch["closed"],
            "distorted": clock["distorted"],
            "points": clock["sampler"]["count"],
        }

    def drive(self, fetch: Fetch, result: Any) -> None:
        fetch(self.spots[0])["factor"] = result
