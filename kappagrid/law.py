"""What a control law is: parameters, states and one `step`."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from kappagrid.compiler.tracing.signals import Untraceable, is_condition, is_number, is_real

from .errors import suggest

DERIVED: Any = math.nan
"""The default of a parameter that the law's `derive` fills in."""


class _Unknown(AttributeError, Untraceable):
    def __init__(self, name: str, owner: str, known: Sequence[str]) -> None:
        super().__init__(f"`{owner}` has no '{name}'; {suggest(name, known)}")


class Unit(NamedTuple):
    """The inverter that a law controls, in SI units. Voltages and currents are peak values."""

    h: float
    """The sample period."""
    v0: float
    """The nominal peak phase voltage."""
    omega_0: float
    """The nominal angular frequency."""
    rating: float
    """The rated power, in VA."""
    l_i: float
    """The inductance of the filter's coil."""
    r_i: float
    """The resistance of that coil."""
    c_i: float
    """The filter's capacitance."""
    current_limit: float
    """The limit of the bridge current, in amperes."""
    r_c: float = 0.0
    """The resistor in series with the capacitor."""
    l_g: float = 0.0
    """The inductance of the line from the capacitor to the bus."""
    r_g: float = 0.0
    """The resistance of that line."""
    dc_voltage: float = 0.0
    """The nominal DC voltage."""
    format: int = 2
    """The scenario's format."""
    support_v: float = math.nan
    """κv of the mode `gfm`. It is not yet known in `derive`."""
    support_theta: float = math.nan
    """κθ of the mode `gfm`. It is not yet known in `derive`."""
    dc_capacitance: float = 0.0
    """The DC link's capacitance. It is 0 without PV or a battery, where the DC voltage is
    constant."""

    def __getattr__(self, name: str) -> Any:
        raise _Unknown(
            name, "unit", [key for key in dir(Unit) if key[0] != "_" and not hasattr((), key)]
        )

    @property
    def line_voltage(self) -> float:
        """The nominal line-to-line RMS voltage."""
        return float(f"{self.v0 * math.sqrt(1.5):.14g}")

    @property
    def rated_current(self) -> float:
        """The peak current at rated power and nominal voltage."""
        return self.rating / (1.5 * self.v0)

    @property
    def base_impedance(self) -> float:
        """The ohms of 1 pu."""
        return 1.5 * self.v0**2 / self.rating

    @property
    def coil(self) -> complex:
        """The impedance of the filter's coil at ω0."""
        return complex(self.r_i, self.omega_0 * self.l_i)

    @property
    def capacitor(self) -> complex:
        """The admittance of the filter's capacitor at ω0."""
        return 1 / complex(self.r_c, -1 / (self.omega_0 * self.c_i))

    @property
    def samples(self) -> float:
        """The number of samples in one cycle."""
        return math.tau / (self.omega_0 * self.h)


class Inputs(NamedTuple):
    """All that a law sees at a sample. Vectors are d + jq in its own frame, as peak values."""

    i_l: Any = 0j
    """The bridge current."""
    v_c: Any = 0j
    """The capacitor voltage."""
    i_g: Any = 0j
    """The line current."""
    i0: Any = 0j
    """The set-point as a current."""
    s0: Any = 0j
    """The same set-point as P + jQ."""
    curtailed: Any = 0.0
    """The active current by which the DC side has lowered `i0`."""
    v_filtered: Any = 0.0
    """|v_c|, low-passed at 30 rad/s."""
    v_dc: Any = 0.0
    """The DC voltage."""
    saturated: Any = False
    """Whether the DC voltage was too low for the last sample's v*."""
    kappa_v: Any = 0.0
    """κv, as modes and commands set it."""
    kappa_theta: Any = 0.0
    """κθ, as modes and commands set it."""
    omega_offset: Any = 0.0
    """The secondary layer's frequency offset, in rad/s."""
    voltage_offset: Any = 0.0
    """The secondary layer's voltage offset, in per unit."""
    v_reference: Any = 0.0
    """v0, or a ramp up to it in a black start."""
    steady_limit: Any = math.inf
    """The current that set-point and support may ask for: a little below the limit."""

    def __getattr__(self, name: str) -> Any:
        raise _Unknown(name, "now", self._fields)


class States:
    """The `x` of `step`: an attribute for each state."""

    def __init__(self, first_guesses: Mapping[str, Any]) -> None:
        vars(self).update(first_guesses)
        object.__setattr__(self, "_guesses", first_guesses)

    __slots__ = ("__dict__", "_guesses")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise Untraceable(
            f"there is no state '{name}'; add it to `states`, or {suggest(name, list(vars(self)))}"
        )

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)
        guess = self._guesses[name]
        if isinstance(guess, bool) and not is_condition(value):
            raise Untraceable(f"the state '{name}' is true or false; give it a comparison")
        if not is_number(value):
            raise Untraceable(f"the state '{name}' needs a number, not {value!r:.40}")
        if not isinstance(guess, complex) and not is_real(value):
            raise Untraceable(
                f"the state '{name}' is real, and this value is complex; take its .real or its "
                "abs(), or make the state's first guess 0j"
            )
        vars(self)[name] = value


class ControlLaw:
    """An inverter's control law. Derive a dataclass from it; its fields are keys under `control`.

    `states` and `step` are all that a law needs. `docs/write-a-control-law.md` shows how.
    """

    states: ClassVar[Mapping[str, Any]] = {}
    """Each state's first guess. A complex one is a dq vector, and a bool one a flag. The flag
    `limiting`, if there is one, is reported in telemetry."""
    state_meanings: ClassVar[Mapping[str, str]] = {}
    """Optional: a few words on each state, for the analysis's report. A key may hold a `*`.
    Those of the base classes count too."""
    forms_grid: ClassVar[bool] = False
    """Whether it can energise a dead bus. A law that reads κ does so while both are above 0."""
    serves_single_phase: ClassVar[bool] = False
    """Whether it may control a single-phase unit. It then sees three such units as one, with
    three times the rating and the powers, so its parameters must not be in watts."""
    has_paper_loops: ClassVar[bool] = False
    """Whether the loop analysis of the paper's Section III describes this very `step`."""

    if TYPE_CHECKING:
        unit: ClassVar[Unit]

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        """One sample. Update the states in `x`, and return v* in the law's own frame, and Δω."""
        raise Untraceable("a law needs a `step` method")

    def derive(self) -> None:
        """Give the parameters that were left out their values, from `self.unit`, with `fill`."""

    def fill(self, **defaults: object) -> None:
        """Set each of these parameters that is still None or NaN."""
        for key, value in defaults.items():
            present = getattr(self, key)
            first = present[0] if isinstance(present, tuple) else present
            if first is None or (isinstance(first, float) and math.isnan(first)):
                object.__setattr__(self, key, value)

    def first_states(self) -> States:
        """An `x` with the first guesses, with which `step` runs on plain numbers."""
        return States(dict(self.states))

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        """Optional: set the states with which `step` would give these outputs, in closed form.

        Write it together with `steady_residual`. Without them both are solved for from `step`.
        """
        raise NotImplementedError

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        """Optional: two per-unit errors, as one vector, that are 0 in steady state.

        The frame lies along `now.v_c`, here and in `initialise`.
        """
        raise NotImplementedError

    def setpoint_shift(self, now: Inputs) -> Any:
        """Optional: a current that is added to `i0` before its limits, from κ and the offsets."""
        return 0j

    def frequency_slope(self, now: Inputs) -> Any:
        """Optional: the watts that it adds for each rad/s that the frequency falls."""
        return None

    def setpoint_bandwidth(self) -> float | None:
        """Optional: how fast power follows its set-point, in rad/s, for the DC link's loop."""
        return None

    def check(self) -> list[str]:
        """Optional: why these parameters cannot work on this unit."""
        return []

    def advice(self) -> list[str]:
        """Optional: what is allowed, but is probably not meant."""
        return []

    def poor_defaults(self, given: Collection[str]) -> list[str]:
        """Optional: the defaults of scenario format 1 that do not suit this unit."""
        return []

    def __setattr__(self, name: str, value: Any) -> None:
        if vars(self).get("_is_final"):
            raise Untraceable(
                f"self.{name} cannot change once the law is set up; "
                f"add '{name}' to `states`, and write x.{name}"
            )
        object.__setattr__(self, name, value)


def own_depth(law: ControlLaw, name: str) -> int:
    """How far up among the law's classes an attribute is defined."""
    return next(n for n, kind in enumerate(type(law).__mro__) if name in vars(kind))
