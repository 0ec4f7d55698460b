"""The unified multi-mode controller.

After Askarian, Park and Salapaka, "Multi-Mode Inverters: A Unified Control Design for Grid-Forming,
Grid-Following, and Beyond", arXiv 2410.08433. `docs/controller.md` gives the law in full, with the
three additions and the current limit. Currents and voltages are peak values, written d + jq.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kappagrid.blocks import capacitor_current, limit_current
from kappagrid.law import Inputs
from kappagrid.maths import dq, minimum, where

from .limit import AntiWindup, support_share
from .settings import Settings, resonators
from .transfer import Transfer

_SECTIONS = "lead_d k_c_d lead_q k_c_q frequency_filter k_2 k_v_d k_v_q k_i_d k_i_q"


@dataclass
class Unified(Settings):
    """The multi-mode controller of Askarian, Park and Salapaka."""

    has_paper_loops = serves_single_phase = True
    state_meanings = {
        "k_l": "The filter K_L, which shapes the error of the line current",
        "lead_?": "The lead in front of K_c, on the d or q axis",
        "k_c_?": "K_c, which turns the shaped error into a current reference",
        "frequency_filter": "The low-pass filter in front of K_2",
        "k_2": "K_2, which sets the frequency",
        "k_v_?": "The voltage loop K_v",
        "k_i_?": "The integrator of the current loop K_i",
        "previous_i_g": "The line current of one sample ago, for the feedforward",
        "damping": "The filter of the virtual resistance, which acts only on changes",
        "resonator*": "A resonant or notch term",
    }

    @property
    def states(self) -> dict[str, Any]:  # type: ignore[override]
        """Each bears the name of its block."""
        return {
            **dict.fromkeys(("k_l", "previous_i_g", "damping"), 0j),
            **dict.fromkeys(_SECTIONS.split(), 0.0),
            **{name: 0j for pair in self._resonator_states for name in pair},
            "limiting": False,
        }

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        unit, k = self.unit, self._transfer

        # K_L shapes the error of the line current.
        e = now.i0 - now.i_g
        low, x.k_l = k.k_l.low_pass(e, x.k_l)
        shaped = k.k_l(e, low) + k.k_l.correction(now)
        tuned = self._resonate(x, shaped)

        # K_c gives the current reference, and K_2 the frequency.
        led_d, x.lead_d = k.lead_d(tuned.real, x.lead_d)
        led_q, x.lead_q = k.lead_q(tuned.imag, x.lead_q)
        i_r_d = k.k_c_d(now.kappa_v).output(led_d, x.k_c_d)
        i_r_q, x.k_c_q = k.k_c_q(led_q, x.k_c_q)
        slow_q, x.frequency_filter = k.frequency_filter(shaped.imag, x.frequency_filter)
        delta_omega = k.k_2(now.kappa_theta).output(slow_q, x.k_2)
        steering = where(x.limiting, self.steering / unit.v0 * now.v_c.imag, 0.0)
        omega = unit.omega_0 + (delta_omega + steering)

        # K_v, on the voltage less the drop of addition 2.
        drop, x.damping = k.damping(now.i_g, x.damping)
        e_v = now.v_reference - drop - now.v_c
        u_v_d, x.k_v_d = k.k_v_d(e_v.real, x.k_v_d)
        u_v = dq(u_v_d, k.k_v_q.output(e_v.imag, x.k_v_q))
        e_i = dq(i_r_d, i_r_q) + u_v + now.i_g + capacitor_current(unit, now.v_c, omega) - now.i_l

        # The limit is on the current that K_i is in effect asked for, addition 1 included.
        forward, x.previous_i_g = self._feedforward(now, x.previous_i_g), now.i_g
        asked = now.i_l + e_i + self._as_current(forward)
        allowed, x.limiting = limit_current(asked, unit.current_limit, self.limiter)
        excess = asked - allowed
        e_i -= excess

        # K_i, decoupled.
        u_i = dq(k.k_i_d.output(e_i.real, x.k_i_d), k.k_i_q.output(e_i.imag, x.k_i_q))
        v_star = u_i + self._decoupling(now, omega) + forward

        # The integrators, each with its anti-windup.
        anti_windup = AntiWindup(unit, k, now, i_r_d, delta_omega)
        x.k_c_d = anti_windup.next_k_c_d(led_d, x.k_c_d, excess.real)
        x.k_2 = anti_windup.next_k_2(slow_q, x.k_2, x.limiting)
        x.k_v_q = k.k_v_q.integrate(e_v.imag, x.k_v_q, excess=excess.imag)
        x.k_i_d = k.k_i_d.integrate(e_i.real, x.k_i_d, hold=now.saturated | x.limiting)
        x.k_i_q = k.k_i_q.integrate(e_i.imag, x.k_i_q, hold=now.saturated | x.limiting)
        return v_star, delta_omega + steering

    def _resonate(self, x: Any, u: Any) -> Any:
        """At the current limit the resonators take in nothing, and ring down."""
        for resonator, names in zip(self._transfer.resonators, self._resonator_states, strict=True):
            u, *moved = resonator(u, getattr(x, names[0]), getattr(x, names[1]), hold=x.limiting)
            for name, value in zip(names, moved, strict=True):
                setattr(x, name, value)
        return u

    def _feedforward(self, now: Inputs, previous_i_g: Any) -> Any:
        """Addition 1: the voltage that the line current needs across the filter's coil."""
        unit = self.unit
        voltage = unit.l_i / unit.h * (now.i_g - previous_i_g) + unit.r_i * now.i_g
        return self.current_feedforward * voltage

    def _as_current(self, voltage: Any) -> Any:
        k = self._transfer
        return dq(1 / k.k_i_d.feedthrough * voltage.real, 1 / k.k_i_q.feedthrough * voltage.imag)

    def _decoupling(self, now: Inputs, omega: Any) -> Any:
        return now.v_c + dq(0.0, omega * self.unit.l_i) * now.i_l

    @cached_property
    def _transfer(self) -> Transfer:
        return Transfer(self)

    @property
    def _resonator_states(self) -> list[tuple[str, str]]:
        return [
            (f"resonator{n + 1}_x1", f"resonator{n + 1}_x2") for n in range(len(resonators(self)))
        ]

    def setpoint_shift(self, now: Inputs) -> Any:
        """κ scales what the secondary layer's offsets add to the set-point."""
        unit, z = self.unit, abs(self._transfer.k_l.line)
        kappa_v = minimum(now.kappa_v, unit.support_v)
        return dq(
            minimum(now.kappa_theta, unit.support_theta) * unit.v0 * now.omega_offset,
            -kappa_v / (1.0 + kappa_v * z) * unit.v0 * now.voltage_offset,
        )

    def frequency_slope(self, now: Inputs) -> Any:
        return 1.5 * self.unit.v0 * now.kappa_theta * now.v_filtered

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        k, omega = self._transfer, self.unit.omega_0 + delta_omega
        e = now.i0 - now.i_g
        x.k_l = k.k_l.low_pass.state_for(e, e)
        shaped = k.k_l(e, e) + k.k_l.correction(now)
        for resonator, names in zip(k.resonators, self._resonator_states, strict=True):
            for name in names:
                setattr(x, name, resonator.state_at_rest(shaped))
        led_d, x.lead_d = k.lead_d.at_rest(shaped.real)
        led_q, x.lead_q = k.lead_q.at_rest(shaped.imag)
        i_r_q, x.k_c_q = k.k_c_q.at_rest(led_q)
        slow_q, x.frequency_filter = k.frequency_filter.at_rest(shaped.imag)
        x.k_2 = k.k_2(now.kappa_theta).state_for(slow_q, delta_omega)

        x.damping, x.previous_i_g = k.damping.state_at_rest(now.i_g), now.i_g
        e_v, missing = now.v_reference - now.v_c, self._missing_current(now, omega)
        u_v_d, x.k_v_d = k.k_v_d.at_rest(e_v.real)
        x.k_c_d = k.k_c_d(now.kappa_v).state_for(led_d, missing.real - u_v_d)
        x.k_v_q = k.k_v_q.state_for(e_v.imag, missing.imag - i_r_q)
        u_i = v_star - self._decoupling(now, omega) - self._feedforward(now, now.i_g)
        x.k_i_d, x.k_i_q = u_i.real, u_i.imag

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        """In steady state e'_d = κv·(v - v0) and e'_q = κθ·v0·Δω."""
        unit, k = self.unit, self._transfer
        # K_v has a finite gain on d, so ripple in the sampled current moves the voltage a little.
        missing = self._missing_current(now, unit.omega_0 + delta_omega)
        rise = now.v_c.real - unit.v0 + missing.real * k.k_v_d.h_a0 / k.k_v_d.h_b0
        leak = dq(now.kappa_v * rise, now.kappa_theta * unit.v0 * delta_omega)
        support = k.k_l.inverse(k.k_l.correction(now) - leak)
        return (now.i0 + support_share(now, support) * support - now.i_g) / unit.rated_current

    def _missing_current(self, now: Inputs, omega: Any) -> Any:
        return now.i_l - now.i_g - capacitor_current(self.unit, now.v_c, omega)
