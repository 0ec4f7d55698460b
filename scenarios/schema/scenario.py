"""The scenario itself: its defaults worked out, checked, and as plain data again."""

import hashlib
import math
from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, Self

from pydantic import PrivateAttr, model_validator

from kappagrid.errors import InputError
from kappagrid.usercode.discovery import blaming

from ..laws.bound_law import BoundLaw
from ..laws.catalogue import Source
from ..tables.store import TableStore
from ..upgrade import defaults_of_its_format
from .base import Place, Problems
from .checks.consistency import (
    check_clock,
    check_consistency,
    nearest_multiple,
    refuse_command,
    refuse_event,
)
from .checks.references import Names, check_references
from .checks.secondary_checks import check_secondary
from .events import BaseCommand, PlantEvent
from .inverters.bridge import Switching
from .inverters.inverter import Inverter
from .microgrid import Microgrid
from .profile import IN_PLACE_OF_TABLES
from .record_defaults import derive_record
from .secondary import Secondary
from .sharing import apply_sharing

_STEPS_IN_A_CARRIER = 20
_BY_DIGEST = {IN_PLACE_OF_TABLES: attrgetter("digest")}


class Origin(NamedTuple):
    """What a scenario was made from. A change starts from this, and not from the disk."""

    data: dict[str, Any]
    """The keys as they were written, with no defaults."""
    tables: TableStore


class Scenario(Microgrid):
    """A microgrid, what happens to it, and what to record. Make one with `kappagrid.load`."""

    _origin: Origin | None = PrivateAttr(default=None)
    _laws: dict[str, Source] = PrivateAttr(default={})
    """The laws that the caller gave."""
    _set_aside: tuple[str, ...] = PrivateAttr(default=())
    """Notes on what another choice of policy has left out of the scenario."""
    _changes: dict[str, Any] = PrivateAttr(default={})
    """The keys that the user has changed since it was read, in order, with values fit for JSON."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if found := list(check_references(self._outline(), self.sections())):
            raise Problems(found)
        self._derive_clock()
        self._derive_buses()
        with defaults_of_its_format(self):
            self._derive_components()
        derive_record(self)
        period, known = self.sample_period, dict[object, BoundLaw]()
        self._for_each_law(lambda unit, *system: unit.derive(*system, period, self.format))
        found = list(apply_sharing(self))
        for unit in self.inverters:
            unit.derive_support(self.unit_voltage(unit), self.system.frequency)
        self._for_each_law(lambda unit, *system: unit.bind_law(*system, period, self.format, known))
        if found := [*found, *check_consistency(self), *check_secondary(self)]:
            raise Problems(found)
        return self

    def _under(self, secondary: Secondary) -> Self:
        """A copy with other policies and the same period. Nothing else is validated again."""
        secondary.derive(self.secondary.period)
        changed = self.model_copy(update={"secondary": secondary})
        for cached in vars(changed).keys() - type(self).model_fields.keys():
            del vars(changed)[cached]
        if found := list(check_secondary(changed)):
            raise Problems(found)
        return changed

    def _derive_clock(self) -> None:
        if switched := [unit.switching for unit in self.inverters if unit.switching]:
            self._derive_switching_clock(switched)
        self.fill(step=self.sample_period)
        self.fill(step=20e-6)
        self.fill(sample_period=self.step)
        self.secondary.derive(nearest_multiple(0.1, self.sample_period))

    def _derive_switching_clock(self, switched: list[Switching]) -> None:
        """The controllers sample once in a period of the fastest carrier, unless told otherwise."""
        given = [bridge.frequency for bridge in switched if bridge.was_given("frequency")]
        self.fill(sample_period=1 / max(given, default=50e3))
        for bridge in switched:
            bridge.fill(frequency=float(f"{1 / self.sample_period:.12g}"))
        carriers = self.sample_period * max(bridge.frequency for bridge in switched)
        self.fill(step=self.sample_period / math.ceil(_STEPS_IN_A_CARRIER * carriers - 1e-6))

    def _derive_buses(self) -> None:
        for bus in self.buses:
            bus.fill(voltage=self.system.voltage)
            if bus.grounding:
                bus.grounding.to_si(self.omega_0, None)

    def _derive_components(self) -> None:
        for _, entry in self.entries():
            with blaming(type(entry).__module__):
                entry.derive(self)

    def _for_each_law(self, work: Callable[[Inverter, float, float], None]) -> None:
        """A law that fails on one inverter is not tried on the others."""
        found: dict[str, tuple[Place, str]] = {}
        for n, unit in enumerate(self.inverters):
            try:
                if unit.control.type not in found:
                    work(unit, self.unit_voltage(unit), self.system.frequency)
            except InputError as error:
                found[unit.control.type] = ("inverters", n, "control"), str(error)
        if found:
            raise Problems([*check_clock(self)] or [*found.values()])

    @cached_property
    def _names(self) -> Names:
        return Names(self._outline(), self.sections())

    def _outline(self) -> dict[str, Any]:
        """The scenario as plain data, cut down to where names and times stand."""
        return self.model_dump(exclude={"inverters", "loads"}, context=_BY_DIGEST) | {
            "inverters": [{"name": unit.name, "bus": unit.bus} for unit in self.inverters],
            "loads": [{"name": load.name, "bus": load.bus} for load in self.loads],
            "sharing": [group.model_dump() for group in self.sharing],
        }

    def refuse(self, event: PlantEvent) -> str | None:
        """Why an event from outside the scenario cannot happen in it, if it cannot."""
        wrong = self._names.check_event((), event.model_dump())
        return next((text for _, text in wrong), None) or refuse_event(self, event)

    def refuse_command(self, name: str, command: BaseCommand) -> str | None:
        """Why an inverter cannot follow a command, if it cannot."""
        wrong = self._names.require((), name, ("inverters",), "inverter")
        return next((text for _, text in wrong), None) or refuse_command(
            self, self.inverter(name), command
        )

    def data(self) -> dict[str, Any]:
        """The scenario as plain data, with every default filled in."""
        return self._dumped(None)

    def _dumped(self, context: dict[str, Any] | None) -> dict[str, Any]:
        # A sample period that equals the step is left out, so that it follows a changed step.
        implied = {"sample_period"} if self.substeps == 1 else set()
        return self.model_dump(mode="json", exclude_none=True, exclude=implied, context=context)

    def fingerprint(self) -> str:
        """The same for two scenarios exactly when they say the same."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        laws = [unit.law for unit in self.inverters if not unit.law.source.is_shipped]
        unused = {section for section in self.sections() if not getattr(self, section)}
        text = self.model_dump_json(context=_BY_DIGEST, exclude=unused)
        text += "".join(law.traced.digest for law in laws if law.traced)
        return hashlib.sha256(text.encode()).hexdigest()[:16]
