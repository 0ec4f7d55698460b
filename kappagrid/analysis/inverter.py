"""One inverter on its line, in the paper's terms: continuous, with no delay and no additions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from kappagrid.agents.laws.unified.settings import Resonant, corners, resonators
from kappagrid.compiler.jit import Array
from kappagrid.scenarios.schema.inverters.control import Control, Impedance

from .systems import System, diagonal, gain, resonance, section, series

_RESONANT_GAINS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
_MODES = {(1, 2): "gfl", (0, 2): "statcom", (1, 1): "ess", (0, 1): "gfm"}


class Margins(NamedTuple):
    crossover: float | None
    """The highest, in Hz."""
    phase_margin: float | None
    """At that crossover, in degrees."""
    gain_margin: float | None
    """The rise in gain that the loop can take, in dB."""


class Condition(NamedTuple):
    name: str
    holds: bool
    margin: float
    """Positive where it holds; `detail` says what it measures."""
    detail: str


@dataclass(frozen=True)
class InverterLoop:
    """The loop of the paper's Section III. Vary it with `dataclasses.replace`."""

    control: Control
    line: Impedance
    """The true line, which need not be `control.design_line`."""
    kappa_v: float
    kappa_theta: float
    omega_0: float
    v0: float
    rated_current: float
    static_angles: tuple[float, float] | None = None
    """(φ1, φ2) in radians, for the paper's static K_L in place of the dynamic one."""

    @property
    def _design(self) -> complex:
        line = self.control.design_line
        return complex(line.resistance, self.omega_0 * line.inductance)

    @cached_property
    def _g_l(self) -> System:
        rate = self.line.resistance / self.line.inductance
        inductance = self.line.inductance
        return System(
            np.array([[-rate, self.omega_0], [-self.omega_0, -rate]]),
            np.eye(2) / inductance,
            np.eye(2),
            np.zeros((2, 2)),
        )

    def _shaping(self, triangular: bool) -> System:
        """ωm/(s + ωm)·(rate·s + steady)."""
        w_m, z = corners(self.control).m, abs(self._design)
        cos, sin = self._design.real / z, self._design.imag / z
        steady = np.array([[cos, -sin], [1, 0] if triangular else [sin, cos]])
        rate = (
            self.control.design_line.inductance
            / z
            * np.array([[1, 0], [cos, sin] if triangular else [0, 1]])
        )
        return System(-w_m * np.eye(2), w_m * np.eye(2), steady - w_m * rate, w_m * rate)

    @cached_property
    def _k_l(self) -> System:
        if self.static_angles is None:
            return self._shaping(self.control.shaping == "triangular")
        one, two = self.static_angles
        return gain([[math.cos(one), -math.sin(one)], [math.sin(two), math.cos(two)]])

    @cached_property
    def _k(self) -> tuple[System, System, System]:
        """K^d, K_1^q and K_2^q."""
        control, z = self.control, abs(self._design)
        w = corners(control)
        a = control.lead
        alpha = control.voltage_zero
        zero = control.angle_zero
        terms = [resonance(h * self.omega_0, k, zeta) for h, k, zeta in resonators(control)]
        p_v = 2 * math.sqrt(2) * a * z * alpha * self.kappa_v
        p_theta = zero * w.theta * z * self.kappa_theta

        def inverse_plant(corner: float) -> System:
            return section(z * corner / w.m, z * corner, corner)

        low_d, low_q = section(0, w.d, w.d), section(0, w.q, w.q)
        k_d = series(
            *terms,
            gain(2 * math.sqrt(2)),
            inverse_plant(w.d),
            section(1 / a, w.d, w.d / a),
            low_d,
            low_d,
            section(1, alpha, p_v),
        )
        band = series(section(1, 0, w.one), section(0, 2 * math.hypot(w.q, w.two), w.two))
        k_1 = series(*terms, inverse_plant(w.q), section(1 / a, w.q, w.q / a), low_q, band)
        return (
            k_d,
            k_1,
            series(inverse_plant(w.f), section(1, zero, p_theta), section(0, w.theta, 0)),
        )

    @cached_property
    def _k_tilde(self) -> System:
        k_d, k_1, k_2 = self._k
        return diagonal(k_d, k_1 + k_2)

    @cached_property
    def frequencies(self) -> Array:
        """Angular frequencies that resolve every feature, the line's sharp resonance included."""
        centres = [self.omega_0, *(h * self.omega_0 for h, _, _ in resonators(self.control))]
        near = np.geomspace(1e-5, 0.3, 40)
        return np.unique(
            np.r_[np.geomspace(1e-2, 1e6, 800), np.outer(centres, 1 + np.r_[near, -near]).ravel()]
        )

    def responses(self, omega: ArrayLike | None = None) -> dict[str, Array]:
        """The paper's transfer functions at these angular frequencies, by name.

        Matrices have shape (n, 2, 2): G_L, K_L, K_L*, G_M, K~, S, T, S~, Gamma, X_c. The rest have
        shape (n,): L_d, L_q, T_theta, T_v, epsilon, condition.
        """
        s = 1j * np.asarray(self.frequencies if omega is None else omega, float)
        identity = np.eye(2)
        g_l = self._g_l(s)
        k_l = self._k_l(s)
        k_d, k_1, k_2 = (k(s)[:, 0, 0] for k in self._k)
        g_m = k_l @ g_l
        k = np.stack([k_d, k_1 + k_2], axis=1)[:, :, None] * identity
        g_tilde = g_m * identity
        sensitivity = np.linalg.inv(identity + k @ g_m)
        s_tilde = np.linalg.inv(identity + k @ g_tilde)
        gamma = np.linalg.solve(g_m, g_tilde)
        return {
            "G_L": g_l,
            "K_L": k_l,
            "K_L*": self._shaping(True)(s),
            "G_M": g_m,
            "K~": k,
            "S": sensitivity,
            "T": identity - sensitivity,
            "S~": s_tilde,
            "Gamma": gamma,
            "X_c": np.linalg.inv(identity + s_tilde @ (gamma - identity)),
            "L_d": k_d * g_m[:, 0, 0],
            "L_q": (k_1 + k_2) * g_m[:, 1, 1],
            "T_theta": k_2 * g_m[:, 1, 1] * s_tilde[:, 1, 1],
            "T_v": k_1 * g_m[:, 1, 1] * s_tilde[:, 1, 1],
            "epsilon": largest(s_tilde) * largest(gamma - identity),
            "condition": np.linalg.cond(g_m),
        }

    @cached_property
    def _on_grid(self) -> dict[str, Array]:
        return self.responses()

    def _crossings(self, axis: str, measure: Any) -> list[tuple[float, complex]]:
        """Each frequency in Hz at which `measure` of the loop changes sign, with the loop there."""
        omega, values = self.frequencies, self._on_grid[f"L_{axis}"]

        def at(frequency: float) -> complex:
            return complex(self.responses([frequency])[f"L_{axis}"][0])

        roots = (
            brentq(lambda w: measure(at(w)), *omega[n : n + 2])
            for n in np.flatnonzero(np.diff(measure(values) > 0))
        )
        return [(root / math.tau, at(root)) for root in roots]

    @cached_property
    def _on_real_axis(self) -> dict[str, list[tuple[float, complex]]]:
        return {axis: self._crossings(axis, np.imag) for axis in "dq"}

    @cached_property
    def _at_unity_gain(self) -> dict[str, list[tuple[float, complex]]]:
        return {axis: self._crossings(axis, lambda value: abs(value) - 1) for axis in "dq"}

    def gain_limit(self, axis: str) -> tuple[float, float] | None:
        """The gain margin in dB, and the frequency in Hz at which it is found."""
        real = ((value.real, at) for at, value in self._on_real_axis[axis])
        return min(((-20 * math.log10(-x), at) for x, at in real if -1 < x < 0), default=None)

    def margins(self, axis: str) -> Margins:
        """The stability margins of the `d` or `q` loop of K~·G_M."""
        rise = limit[0] if (limit := self.gain_limit(axis)) else None
        if not (unity := self._at_unity_gain[axis]):
            return Margins(None, None, rise)
        return Margins(unity[-1][0], math.degrees(np.angle(-unity[-1][1])), rise)

    def closed_loop(self) -> System:
        """From ψ to i_g, which is -L·G_L·S. The line's two states come first."""
        whole = self._k_tilde @ self._k_l @ self._g_l
        line = np.eye(len(whole.a), 2)
        return System(whole.closed(), -line, line.T, np.zeros((2, 2)))

    def _decay(self, matrix: Array) -> float:
        return float(-np.linalg.eigvals(matrix).real.max())

    def is_stable(self) -> bool:
        """Whether this loop alone is, when it is closed."""
        return self._decay(self.closed_loop().a) > 0

    def sector_gain(self) -> float:
        """L·‖G_L·S‖∞, in seconds. ψ enters the line as L·ψ."""
        return float(
            self.line.inductance * largest(self._on_grid["G_L"] @ self._on_grid["S"]).max()
        )

    def _sector(self, most: float) -> Condition:
        value = most * self.sector_gain()
        stable = self.is_stable()
        detail = f"Δω_max·L·‖G_L·S‖ = {value:.3g} at ±{most / math.tau:g} Hz; it must be below 1"
        for k in _RESONANT_GAINS if value >= 1 else ():
            term = Resonant(harmonic=1, gain=k, damping=min(most / self.omega_0, 1))
            cured = replace(
                self,
                control=self.control.model_copy(
                    update={"resonant": [*self.control.resonant, term]}
                ),
            )
            if most * cured.sector_gain() < 1 and cured.is_stable():
                detail += (
                    f"; resonant: [{{harmonic: 1, gain: {k}, damping: {term.damping:.3g}}}] gives "
                    f"{most * cured.sector_gain():.3g}"
                )
                break
        return Condition(
            "sector bound",
            stable and value < 1,
            1 - value,
            detail if stable else "the linear loop is unstable",
        )

    def conditions(self, max_frequency_deviation: float = 0.1) -> list[Condition]:
        """The paper's sufficient conditions. The deviation is Δω_max, in Hz."""
        g_m = self._on_grid["G_M"]
        epsilon = float(self._on_grid["epsilon"].max())
        triangular = bool(
            (np.minimum(abs(g_m[:, 0, 1]), abs(g_m[:, 1, 0])) < 1e-7 * largest(g_m)).all()
        )
        plant, (k_d, k_1, k_2) = self._k_l @ self._g_l, self._k
        siso = (
            min(self._decay((k @ plant.entry(n)).closed()) for n, k in enumerate((k_d, k_1 + k_2)))
            > 0
        )
        shape = (
            "G_M is triangular" if triangular else "G_M is not triangular, so ‖ε‖ must be below 1"
        )
        integrators = self.integrators()[1]
        return [
            Condition(
                "MIMO stability",
                siso and (triangular or epsilon < 1),
                1.0 if triangular else 1 - epsilon,
                f"the two single loops are {'stable' if siso else 'not both stable'}; {shape}; "
                f"‖ε‖ = {round(epsilon, 6):.3g}",
            ),
            self._sector(math.tau * max_frequency_deviation),
            self._synchronisation(integrators),
        ]

    def _slope(self, values: Array) -> int:
        return round(math.log10(abs(values[1] / values[0])))

    @cached_property
    def _near_zero(self) -> Array:
        """Two points a decade apart, below every pole that κ places."""
        slowest = min(abs(pole) for k in self._k for pole in np.diag(k.a) if pole)
        return 1j * min(slowest, 1.0) * np.array([1e-4, 1e-3])

    def _synchronisation(self, integrators: int) -> Condition:
        k_1, k_2 = (k(self._near_zero)[:, 0, 0] for k in self._k[1:])
        zeros = self._slope(k_1 / k_2)
        detail = (
            f"K_1/K_2 has {zeros} zeros at the origin and needs 2; "
            f"K_2 needs 1 pole there and has {integrators}"
        )
        return Condition(
            "synchronisation",
            zeros >= 2 and integrators >= 1,
            min(zeros - 2, integrators - 1),
            detail,
        )

    def integrators(self) -> tuple[int, int]:
        """The numbers of zeros that S~ has at the origin, on d and on q."""
        s_tilde = self.responses(self._near_zero.imag)["S~"]
        return self._slope(s_tilde[:, 0, 0]), self._slope(s_tilde[:, 1, 1])

    def mode(self) -> str:
        """The paper's name for the mode, from the integrators in the two loops."""
        return _MODES.get(self.integrators(), "none of the four")

    def droop(self) -> dict[str, float | None]:
        """The steady slopes against the bus. None where the inverter does not droop at all."""
        volts = abs(self._design) + 1 / self.kappa_v if self.kappa_v else None
        speed = 1 / (self.kappa_theta * self.v0) if self.kappa_theta else None
        return {
            "volts_per_ampere": volts,
            "voltage_percent": volts and 100 * volts * self.rated_current / self.v0,
            "rad_per_s_per_ampere": speed,
            "frequency_percent": speed and 100 * speed * self.rated_current / self.omega_0,
        }


def largest(matrices: Array) -> Array:
    """The largest singular value of each."""
    return np.linalg.norm(matrices, 2, axis=(1, 2))
