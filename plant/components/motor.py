"""An induction motor with one cage, as the inverse-Γ circuit behind its leakage inductance."""

import cmath
import math
from types import SimpleNamespace
from typing import Annotated, Any, Literal, NamedTuple

from kappagrid.maths import clip, dq
from kappagrid.scenarios.schema.base import ANY_CASE, POSITIVE, Duration, PerUnit, VoltAmperes

from .base import Dynamic, Moment
from .wiring import System

_STALLED = 0.5
_STANDING, _SPEED_STEP = 0.02, 0.002
"""In per unit."""
_Positive = Annotated[PerUnit, POSITIVE]


class _Circuit(NamedTuple):
    """In SI units."""

    r_s: float
    l_sigma: float
    r_r: float
    alpha: float
    """The inverse of the rotor's time constant."""


class Motor(Dynamic):
    """A three-wire induction motor with its load. Values are in per unit of its rating.

    It starts from standstill when its breaker closes, and stalls when its torque is too low.
    """

    section = "motors"
    largest_per_unit = {
        "stator_reactance": 1,
        "rotor_reactance": 1,
        "load_torque": 10,
        "stator_resistance": 0.5,
        "rotor_resistance": 0.5,
    }
    settable = ("load_torque",)
    states = {"flux": 0j, "speed": 0.0}
    state_meanings = {"flux": "The flux of a motor's rotor", "speed": "The speed of a motor"}
    units = {"speed": "pu", "torque": "pu"}

    rating: VoltAmperes
    stator_resistance: PerUnit = 0.02
    stator_reactance: _Positive = 0.08
    """The stator's leakage reactance."""
    magnetising_reactance: _Positive = 3.0
    rotor_resistance: _Positive = 0.025
    rotor_reactance: PerUnit = 0.08
    """The rotor's leakage reactance."""
    inertia: Duration = 0.3
    """The inertia constant H of motor and load."""
    load_torque: PerUnit = 0.8
    """The load's torque at synchronous speed. The base is the rating over that speed."""
    load: Annotated[Literal["constant", "linear", "quadratic"], ANY_CASE] = "quadratic"
    """How that torque depends on the speed. A compressor is `constant`, and a fan is
    `quadratic`."""
    connected: bool = True
    """Whether it runs at the start."""

    def _circuit(self, system: System) -> _Circuit:
        ohms, omega_0 = system.voltage(self.bus) ** 2 / self.rating, system.omega_0
        rotor = self.magnetising_reactance + self.rotor_reactance
        coupling = self.magnetising_reactance / rotor
        return _Circuit(
            r_s=self.stator_resistance * ohms,
            l_sigma=(self.stator_reactance + coupling * self.rotor_reactance) * ohms / omega_0,
            r_r=coupling**2 * self.rotor_resistance * ohms,
            alpha=omega_0 * self.rotor_resistance / rotor,
        )

    def impedance(self, system: System) -> tuple[float, float]:
        circuit = self._circuit(system)
        return circuit.r_s + circuit.r_r, circuit.l_sigma

    def _torque(self, flux: Any, i: Any, system: System) -> Any:
        return 1.5 * system.omega_0 / self.rating * (flux.conjugate() * i).imag

    def _braking(self, x: Any) -> Any:
        """The size of the load's torque."""
        shapes = {"constant": 1.0, "linear": abs(x.speed), "quadratic": x.speed * x.speed}
        return x.load_torque * shapes[self.load]

    def step(self, x: Any, now: Moment, system: System) -> Any:
        circuit, omega_0 = self._circuit(system), system.omega_0
        per_torque = now.h / (2 * self.inertia)
        free = x.speed + per_torque * self._torque(x.flux, now.i, system)
        # The load opposes the motion, and holds a rotor that stands.
        most = per_torque * self._braking(x)
        before, x.speed = x.speed, free - clip(free, -most, most)

        # The trapezoidal rule in the rotor's frame, with the current taken to turn at ω0.
        lag = omega_0 * now.h * (0.5 * (before + x.speed) - 1)
        rotation = now.turn * dq(1 - lag * lag / 2, lag * (1 - lag * lag / 6))
        decay, gain = circuit.alpha * now.h / 2, circuit.r_r * now.h / 2
        moved = rotation * ((1 - decay) * x.flux + gain * now.i) + gain * now.i * now.turn
        x.flux = moved / (1 + decay)
        return dq(-circuit.alpha, omega_0 * x.speed) * x.flux

    def signals(self, x: Any, now: Moment, system: System) -> dict[str, Any]:
        return {"speed": x.speed, "torque": self._torque(x.flux, now.i, system)}

    def steady_state(
        self, x: Any, now: Moment, inner: complex, omega: float, system: System
    ) -> complex:
        circuit = self._circuit(system)
        x.flux = (circuit.r_r * now.i + inner) / (1j * omega)
        rates = inner / x.flux if x.flux else cmath.nan
        x.speed = rates.imag / system.omega_0
        torque, braking = self._torque(x.flux, now.i, system), self._braking(x)
        is_held = abs(x.speed) < _STANDING and self.load == "constant" and torque < braking
        surplus = x.speed if is_held else torque - math.copysign(braking, x.speed)
        return complex((rates.real + circuit.alpha) / system.omega_0, surplus)

    def heading(self, x: Any, volts: float, system: System) -> complex:
        """Along its torque curve, until that meets the load's or the rotor stands."""
        circuit, omega_0 = self._circuit(system), system.omega_0
        resistance, inductance = self.impedance(system)

        def at(speed: float) -> tuple[float, complex]:
            rates = complex(-circuit.alpha, omega_0 * speed)
            per_ampere = circuit.r_r / (1j * omega_0 - rates)
            i = volts / (complex(resistance, omega_0 * inductance) + rates * per_ampere)
            braking = self._braking(SimpleNamespace(speed=speed, load_torque=x.load_torque))
            return self._torque(per_ampere * i, i, system) - braking, rates * per_ampere * i / volts

        speed = min(max(x.speed, 0.0), 1.0)
        way = 1 if at(speed)[0] > 0 else -1
        while way * at(speed)[0] > 0 and 0 <= speed <= 1:
            speed += way * _SPEED_STEP
        return at(max(speed, 0.0))[1]

    def demanded(self, system: System) -> float:
        """What its load takes at synchronous speed."""
        return self.load_torque * self.rating

    def trouble(self, x: Any) -> str | None:
        is_slow = x.speed < _STALLED
        return f"has stalled or not yet run up: it ends at {x.speed:.2f} pu" if is_slow else None
