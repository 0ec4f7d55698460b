"""The plant between runs of its kernel: it does what is due, and hands over finished rows."""

import math
from functools import partial

import numpy as np

from kappagrid.broker.fastlink.buffers import NEVER, SLOTS, Sample, SampleBuffers, local_buffers
from kappagrid.compiler.jit import Array, Records
from kappagrid.scenarios.schema.events import Close, Dispatch, Open, PlantEvent
from kappagrid.scenarios.schema.profile import price_points
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.units import JOULES_PER_KWH
from kappagrid.usercode.discovery import blaming

from . import breakers, profiles
from .agenda import AUTOMATIC
from .circuit import nodal
from .components.device import Device
from .devices.alarms import Alarms, Request
from .kernel.flows import read_means
from .kernel.step_loop import observe, sample
from .network import DAMPED_STEPS, MOST_LOGGED, Network
from .watcher import Watcher


class Plant(Network):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.event_log: list[dict[str, object]] = []
        """What the plant did at a time that the scenario does not give."""
        self.watcher: Watcher | None = None
        self.profiles = profiles.Profiles(self.agenda, self.clock)
        self._alarms = Alarms(scenario)
        self._rows_taken = 0
        self._begin_profiles()
        # The agents initialise from the first sample, so that one has no sensor errors.
        self.agenda.plan(0, self._begin_sensor_errors, AUTOMATIC)
        for event in scenario.events:
            if not isinstance(event, Dispatch):
                self.agenda.plan(scenario.steps(event.at), partial(self.apply, event))

    @property
    def sample(self) -> int:
        """The number of the controllers' newest sample."""
        return self.step // self.scenario.substeps

    def begin(self, buffers: SampleBuffers) -> None:
        """Hand out the first sample, once the initial state is set."""
        self._factorise()
        self._stale = False
        self._note_distortion()
        if not (self.step or self.clock.rehearses):
            self._initialise_devices()
        observe(self.circuit, buffers, 0)

    def _note_distortion(self) -> None:
        self.clock.unbalanced, self.clock.distorted = (
            self.is_unbalanced(while_opening=False),
            self.is_distorted(),
        )

    def _factorise(self) -> None:
        self.circuit = nodal.factorise(self.circuit, self.node_voltage)
        self.assembly.linked.link_solve(self.circuit)

    def samples(self) -> Records[Sample]:
        """What each inverter's sensors read now."""
        sample(self.circuit, buffers := local_buffers(len(self.circuit.bridges)))
        return buffers.samples[:, self._clock["sample"] % SLOTS].copy()

    def prepare(self, until: int) -> int:
        """Do all that is due at this step. Returns how far the kernel may then run."""
        step, clock = self.step, self._clock
        self.agenda.do_until(step)
        if clock["alarm"]:
            self._answer_alarms()
        if self._sync_checks.armed:
            self._close_those_in_step()
        if self._opening:
            self._open_due_poles()
        if len(self.circuit.cores):
            self._stale |= breakers.pass_knees(self.circuit)
        if clock["attention"]:
            bridges = self.circuit.bridges
            if step and self.watcher:
                self.watcher.look_at_bridges()
            if step and (bridges["wanted"] != bridges["running"]).any():
                bridges["running"], self._stale, self._jumped = bridges["wanted"], True, True
            clock["attention"] = False
        if self._stale:
            self._factorise()
            clock["damped_steps"], self._stale = DAMPED_STEPS, False
        if self._rewired:
            self._note_distortion()
        if self.watcher:
            self.watcher.go_on(self._rewired or self._jumped)
        self._rewired = self._jumped = False
        return min(
            until,
            (self._rows_taken + len(self.circuit.rows) - 2) * int(clock["row_stride"]),
            self.agenda.next_step,
            int(clock["sampler"]["due"]) if self._sync_checks.armed else NEVER,
            *(deadline for _, deadline in self._opening),
        )

    def take_rows(self) -> Array:
        """The rows that were completed since the last call."""
        ring, first, stop = self.circuit.rows, self._rows_taken, int(self._clock["rows_done"])
        if first == stop:
            return ring[:0]
        self._rows_taken, numbers = stop, np.arange(first, stop)
        rows = ring.take(numbers, axis=0, mode="wrap")
        rows[:, 0] = (numbers * self._clock["row_stride"] * self.scenario.step).round(12)
        return rows

    def command(self, event: PlantEvent, by_hand: bool = False) -> None:
        """Apply what the scenario does not list."""
        if self.is_news(event) and self.watcher:
            self.watcher.note(event, by_hand)
        self.apply(event)

    def _initialise_devices(self) -> None:
        starting = [d for d in self.devices.placed if type(d.spec).initialise != Device.initialise]
        if starting:
            read_means(self.circuit)
        for device in starting:
            now = self.devices.moment(device, self.circuit)
            with blaming(type(device.spec).__module__):
                device.run(device.spec.initialise, now, self.scenario)

    def _answer_alarms(self) -> None:
        """All devices see the plant as it was before any of them acted."""
        self.clock.alarm = False
        asked = [
            (device.spec, request)
            for device in self.devices.take_alarms()
            for request in self._alarms.answer(
                device, self.devices.moment(device, self.circuit), self.step
            )
        ]
        for spec, request in asked:
            if self.is_news(request.event):
                self._log_request(spec, request)
            self.apply(request.event)

    def _log_request(self, spec: Device, request: Request) -> None:
        event, cause = request
        origin = {"by": spec.name} | ({"cause": cause} if cause else {})
        if len(self.event_log) < MOST_LOGGED:
            self.event_log.append(event.model_dump(mode="json", exclude_defaults=True) | origin)
        if self.watcher and spec.trips and isinstance(event, Open):
            self.watcher.trip(event.open, cause or f"'{spec.name}'")
        elif self.watcher:
            self.watcher.note(event, False, origin)

    def _close_those_in_step(self) -> None:
        for name in self.armed:
            if self._sync_checks.allows(self.circuit, name, self.shift(name)):
                if not self.is_closed(name):
                    self.event_log.append({"at": self.scenario.time(self.step), "close": name})
                    if self.watcher:
                        self.watcher.close_in_step(name)
                self.apply(Close(at=0, close=name))

    def _begin_sensor_errors(self) -> None:
        bridges = self.circuit.bridges
        for size in ("v_noise", "i_noise", "v_offset", "i_offset"):
            bridges["inexact"] |= bridges["errors"][size] != 0

    def _begin_profiles(self) -> None:
        steps = self.scenario.steps
        for n, demand in enumerate(self.assembly.demands):
            ramp, points = self.circuit.demands[n]["profile"], demand.profile.in_steps(steps, 1)
            per_watt = abs(float(self.circuit.demands[n]["per_watt"]))
            watts = 1 / per_watt if per_watt else math.inf
            self.profiles.follow(ramp, points, watts, partial(self._make_room, n))
        for unit, bridge in zip(self.scenario.inverters, self.circuit.bridges, strict=True):
            if unit.pv and unit.pv.profile:
                points = unit.pv.profile.in_steps(steps, unit.pv.power)
                self.profiles.follow(bridge["dc"]["available"], points, 1.0)
        has_policy = bool(self.scenario.secondary.policy or self.scenario.graph)
        for spec, meter in self.energy_meters():
            if spec.price is not None:
                points = price_points(spec.price).in_steps(steps, 1 / JOULES_PER_KWH)
                self.profiles.follow(meter["price"], points, math.inf if has_policy else 0.0)

    def _make_room(self, n: int, multiplier: float, jumped: bool) -> None:
        self._jumped |= jumped
        if profiles.restamp(self.circuit.demands[n], self.circuit.branches, multiplier):
            self._stale = True
        elif jumped:
            self.clock.damped_steps = DAMPED_STEPS
