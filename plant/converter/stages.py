"""An inverter's part in a step, as the stages that the plant's kernel calls."""

from functools import cache, partial
from typing import Any

from kappagrid.blocks import limit_current
from kappagrid.blocks.frames import phases, space_vector
from kappagrid.broker.fastlink.buffers import Reply, Sample
from kappagrid.compiler.tracing.code import Function
from kappagrid.compiler.tracing.records import Stage, trace_stages
from kappagrid.maths import abs2, logical_not, minimum, where

from ..components.source import MOST_SLIP
from ..kernel.converters import ARRAY, STAGE
from ..kernel.state import Bridge, Clock
from . import four_wire, pwm, single_phase
from .dc import update_limits
from .filter import apply_voltage, cut_pulses, finish_filter, through_line
from .kind import Kind
from .sensors import measure

INDEXES = ("bridge", "reply", "sample", "dc_voltage", "node", "neutral")
"""What the first slots of a block hold: where each lane's element is in some array."""
_THREE = (float, (3,))


class _Converter:
    def __init__(self, kind: Kind, stage: Stage) -> None:
        self.kind, self._stage, self.now = kind, stage, stage.now
        self.bridge: Bridge = self._element(ARRAY.bridges, "bridge", Bridge)
        self.clock: Clock = stage.element(ARRAY.clock, None, Clock)
        self._modulator = self._element(ARRAY.shared_bridges, "bridge", Bridge).modulator

    def _element(self, array: int, index: str, dtype: Any) -> Any:
        return self._stage.element(array, INDEXES.index(index), dtype)

    def _is_allowed(self) -> Any:
        """Whether its breaker and its DC link let the bridge run."""
        return self.bridge.connected & (self.bridge.dc.fault == 0 if self.kind.has_dc else True)

    def take(self) -> Any:
        """Take the reply to sample `now`. Returns whether Python must look at the bridge."""
        bridge = self.bridge
        reply: Reply = self._element(ARRAY.replies, "reply", Reply)
        # An agent cannot ask for more than the DC link gives, and NaN blocks the bridge.
        is_sane = (abs2(reply.modulation) < 1e30) & (self.now >= bridge.attended_from)
        modulation = where(is_sane, reply.modulation, 0j)
        bridge.e = bridge.half_dc * limit_current(modulation, bridge.reach)[0]
        bridge.wanted = wanted = is_sane & (reply.running > 0) & self._is_allowed()
        if self.kind.wires == 2:
            slip, most = reply.omega - self.clock.omega_0, MOST_SLIP * self.clock.omega_0
            asked = where(abs(slip) <= most, slip, 0.0)
            bridge.second.asked = where(wanted, asked, bridge.second.asked)
        halted_by = where(is_sane, minimum(reply.running, 0.0), 0.0)
        has_news, bridge.halted_by = bridge.watched & (halted_by != bridge.halted_by), halted_by
        return where(bridge.running, logical_not(wanted), wanted) | has_news

    def modulate(self) -> None:
        if self.kind.has_dead_time:
            pwm.hand_to_diodes(self.bridge, self.kind, self._modulator, self.now)

    def prepare(self) -> None:
        """Add its Norton current to its nodes."""
        bridge, kind, trap = self.bridge, self.kind, self.clock.trap
        e, common = bridge.e, 0.0
        if kind.switches:
            pulsed, common = pwm.switched(bridge, kind, self._modulator, self.now)
            e, common = where(bridge.running, pulsed, e), where(bridge.running, common, 0.0)
        apply_voltage(bridge, bridge, cut_pulses(bridge, e, trap), trap)
        if kind.wires == 4:
            four_wire.prepare(bridge, common, trap)
            currents = four_wire.currents(bridge, (0.0, 0.0, 0.0))
        elif kind.wires == 3:
            currents = list(phases(through_line(bridge, bridge.drive)))
        else:
            currents = [bridge.g_aa * bridge.drive.real]
        for p, current in enumerate(currents):
            self._element(ARRAY.injected, "node", _THREE).add(p, current)
        if kind.wires != 3:
            self._element(ARRAY.injected, "neutral", _THREE).add(0, -sum(currents))

    def finish(self) -> None:
        """Complete the step from its nodes' voltages."""
        bridge, kind, clock = self.bridge, self.kind, self.clock
        v = self._element(ARRAY.voltages, "node", _THREE)
        v_n = self._element(ARRAY.voltages, "neutral", _THREE)[0]
        dt = 0.5 * (1.0 + clock.trap) * clock.h
        if kind.wires == 4:
            i_g = four_wire.line_current(bridge, [v[p] - v_n for p in range(3)], clock.trap)
        elif kind.wires == 3:
            i_g = through_line(bridge, bridge.drive - space_vector(v[0], v[1], v[2]))
        else:
            i_g = single_phase.line_current(bridge, v[0] - v_n, clock, dt)
        finish_filter(bridge, kind, i_g, clock.trap, dt)
        if kind.wires == 4:
            four_wire.limit_peak(bridge)

    def sample(self) -> None:
        """With no DC link the rest of a sample never changes here, and the kernel writes it."""
        bridge, sample = self.bridge, self._element(ARRAY.samples, "sample", Sample)
        measure(bridge, self.kind, sample)
        if self.kind.has_dc:
            update_limits(bridge, self.kind, self.now)
            dc = bridge.dc
            sample.p_max, sample.p_min, sample.soc = dc.p_max, dc.p_min, dc.soc
            sample.connected = self._is_allowed()
            v_dc = self._element(ARRAY.dc_voltages, "dc_voltage", _THREE)
            v_dc[0] = 2.0 * bridge.half_dc * bridge.reach

    def forget_peak(self) -> None:
        self.bridge.peak_squared = 0.0


@cache
def code_of(kind: Kind) -> tuple[dict[str, Function], int]:
    """The functions by name, and the number of slots in a block."""

    def traced(name: str, stage: Stage) -> Any:
        return getattr(_Converter(kind, stage), name)()

    stages = {name: partial(traced, name) for name in STAGE._fields[STAGE.take :]}
    return trace_stages(stages, (ARRAY.bridges, ARRAY.clock), len(INDEXES))
