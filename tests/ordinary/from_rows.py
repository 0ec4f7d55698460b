"""The scores, worked out separately from a result that has a row for every step."""

import math

import networkx
import numpy as np


def live_buses(result, feeders):
    """[row, bus]: whether closed breakers join it to one of these, which is on."""
    scenario = result.scenario
    closed = np.array([result[f"{p.name}.on"] for p in (*feeders, *scenario.series_elements)]).T
    states, which = np.unique(closed, axis=0, return_inverse=True)
    live = []
    for state in states:
        graph = networkx.empty_graph(["feed", *(bus.name for bus in scenario.buses)])
        ends = [("feed", p.bus) for p in feeders] + [p.buses for p in scenario.series_elements]
        graph.add_edges_from(pair for pair, on in zip(ends, state, strict=True) if on)
        live.append([networkx.has_path(graph, "feed", bus.name) for bus in scenario.buses])
    return np.array(live)[which]


class Rows:
    def __init__(self, result):
        self.result, self.scenario = result, (scenario := result.scenario)
        assert scenario.record.every == scenario.step
        self.t, self.live = result.t, live_buses(result, [*scenario.inverters, *scenario.sources])
        v, f = (np.array([result[f"{bus.name}.{s}"] for bus in scenario.buses]).T for s in "vf")
        self.v = np.where(self.live, v, np.nan)
        self.f = np.where(self.live & (v > 0.5) & (f > 0), f, np.nan)
        self.cycle = 1 / scenario.system.frequency / scenario.step

    def _between(self, start, stop):
        return slice(self.scenario.steps(start) + 1, self.scenario.steps(stop) + 1)

    def frequencies(self, start, stop):
        """The signal holds from one of the meters' points to the next."""
        points = np.ceil(np.arange(len(self.t) * 16 / self.cycle) * self.cycle / 16 - 1e-9).astype(
            int
        )
        rows = points[(points > self.scenario.steps(start)) & (points <= self.scenario.steps(stop))]
        earlier = np.maximum(rows - self.scenario.steps(0.1), 0)
        changes = np.fmax.reduce(abs(self.f[rows] - self.f[earlier]))
        for machine in self.scenario.generators:
            island = live_buses(self.result, [machine])[rows[0]]
            island &= ~live_buses(self.result, self.scenario.grids)[rows[0]]
            speed = self.result[f"{machine.name}.f"]
            changes[island] = np.minimum(changes[island], abs(speed[rows] - speed[earlier]).max())
        f = np.r_[self.f[rows], self.f[[rows[0] - 1]] + 0 * self.f[rows[0]]]
        return {"nadir": np.nanmin(f), "zenith": np.nanmax(f), "rocof": np.nanmax(changes) / 0.1}

    def voltage_bounds(self, start, stop, sign):
        """The extreme of any step, and that which lasts for three of the meters' points."""
        rows, point = self._between(start, stop), math.ceil(self.cycle / 16)
        spans = np.lib.stride_tricks.sliding_window_view(sign * self.v[rows], 3 * point, axis=0)
        most = np.nanmax(sign * self.v[max(rows.start - point - 1, 0) : rows.stop])
        return sorted((sign * np.nanmax(spans.min(axis=2)), sign * most))

    def peak(self, start, stop):
        rows = self._between(start, stop)
        return max(self.result[f"{u.name}.i_bridge"][rows].max() for u in self.scenario.inverters)

    def settling(self, start, stop, widening=1.0):
        rows = self._between(start, stop)
        away = (abs(self.f[rows] - self.f[rows][-1]) > 0.01 * widening).any(axis=1)
        away |= (abs(self.v[rows] - self.v[rows][-1]) > 0.005 * widening).any(axis=1)
        return self.t[rows][away].max(initial=start) - start

    def integrals(self):
        def mean_error(x):
            return np.nansum(abs(x), axis=1) / np.maximum(np.isfinite(x).sum(axis=1), 1)

        f = mean_error(self.f - self.scenario.system.frequency)
        errors = {"iae_f": f, "itae_f": self.t * f, "iae_v": mean_error(self.v - 1)}
        return {key: np.trapezoid(error, self.t) for key, error in errors.items()}

    def unserved_kwh(self):
        names, joules = [bus.name for bus in self.scenario.buses], 0.0
        for load in self.scenario.loads:
            on = self.result[f"{load.name}.on"] > 0
            is_served = on & (self.v[:, names.index(load.bus)] >= 0.05)
            joules += load.power * (np.maximum.accumulate(on) & ~is_served).sum() * self.t[1]
        return joules / 3.6e6

    def _mean(self, name, until):
        stop = self.scenario.steps(until) + 1
        return self.result[name][max(stop - round(self.cycle), 0) : stop].mean()

    def sharing(self, start, stop):
        """For one island. With no `start`, of the whole power."""
        taken, slopes = [], []
        for unit in self.scenario.inverters:
            name, v0 = unit.name, self.scenario.unit_peak_voltage(unit)
            signal, watts = f"{name}.p", 1.0
            slope = 1 / unit.control.p_droop if hasattr(unit.control, "p_droop") else 0.0
            if unit.control.type == "unified":
                slope = 1.5 * v0**2 * self._mean(f"{name}.kappa_theta", stop)
                signal, watts = (signal, watts) if start is None else (f"{name}.id", 1.5 * v0)
            if slope and self.result.at(f"{name}.on", stop):
                before = 0 if start is None else self._mean(signal, start)
                taken.append(watts * (self._mean(signal, stop) - before))
                slopes.append(slope)
        return abs(np.array(taken) / sum(taken) - np.array(slopes) / sum(slopes)).max()
