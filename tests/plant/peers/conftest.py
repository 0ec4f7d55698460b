"""Running ngspice, and holding a result against another tool's traces."""

import subprocess
from typing import NamedTuple

import numpy as np
import pytest
from helpers import program


class Traces(NamedTuple):
    """Another tool's signals, under the names and on the clock of ours."""

    t: np.ndarray
    signals: dict[str, np.ndarray]

    def at(self, name, t):
        """Just before these times, as a row is written before the events of its step."""
        return np.interp(t - 1e-9, self.t, self.signals[name])

    def errors(self, result):
        """In each row of a result, as a share of the signal's peak."""
        expected = {name: self.at(name, result.t) for name in self.signals}
        return {name: abs(result[name] - wave) / abs(wave).max() for name, wave in expected.items()}

    def worst(self, result):
        worst = {name: float(error.max()) for name, error in self.errors(result).items()}
        print({name: f"{share:.3%}" for name, share in worst.items()})
        return max(worst.values())


class Ngspice:
    def __init__(self, folder):
        self._folder = folder

    def solve(self, cards, probes, duration, step, settling=0.0, tolerances="reltol=1e-6"):
        """The circuit starts with no current, `settling` before our t = 0."""
        netlist = [
            "circuit",
            *cards,
            f".options method=gear {tolerances}",
            ".control",
            f"tran {step} {settling + duration} {max(settling - 1e-3, 0)} {step} uic",
            "set wr_singlescale",
            "set numdgt=12",
            f"wrdata out.txt {' '.join(probes.values())}",
            "quit",
            ".endc",
            ".end\n",
        ]
        (self._folder / "circuit.cir").write_text("\n".join(netlist))
        (self._folder / "out.txt").unlink(missing_ok=True)
        command = [program("ngspice"), "-b", "circuit.cir"]
        done = subprocess.run(
            command, cwd=self._folder, capture_output=True, text=True, timeout=120, check=True
        )
        assert "aborted" not in done.stderr, done.stderr
        t, *columns = np.loadtxt(self._folder / "out.txt").T
        return Traces(t - settling, dict(zip(probes, columns, strict=True)))

    def through_fault(self, cards, probes, fault, duration, step, settling):
        """It runs twice: once to find the fault current's zero, and once to open there."""
        node, signal = fault["fault"] + fault["phases"], f"{fault['fault']}.v{fault['phases']}"

        def solve(opens_at, until):
            on, off = settling + fault["at"], settling + opens_at
            switch = [
                f"vc c 0 pwl(0 0 {on} 0 {on + 1e-8} 1 {off} 1 {off + 1e-8} 0)",
                f"s1 {node} 0 c 0 fault",
                f".model fault sw vt=0.5 ron={fault['resistance']} roff=1e9",
            ]
            return self.solve([*cards, *switch], probes, until, step, settling)

        t, stuck = solve(2 * duration, duration)
        v = stuck[signal]
        last = np.flatnonzero(np.diff(v > 0) & (t[1:] > fault["at"] + fault["duration"]))[0]
        return solve(t[last] + (t[last + 1] - t[last]) / (1 - v[last + 1] / v[last]), duration)


@pytest.fixture(scope="module")
def ngspice(tmp_path_factory):
    return Ngspice(tmp_path_factory.mktemp("ngspice"))
