"""Machine code gives what the same `step` gives on plain floats."""

import ctypes
import random

import numpy as np
import pytest
from helpers import feeder, unit

import kappagrid
from kappagrid import maths
from kappagrid.blocks import LIMITERS, limit_current
from kappagrid.compiler.tracing import memory
from kappagrid.compiler.tracing.code import Inliner, assemble
from kappagrid.compiler.tracing.derivatives import differentiate
from kappagrid.compiler.tracing.graph import Graph
from kappagrid.compiler.tracing.machine_code import address
from kappagrid.law import Inputs
from kappagrid.scenarios.laws.bound_law import instantiate
from kappagrid.scenarios.laws.catalogue import SHIPPED

FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


def run_step(code, given, lanes):
    """`given` has the first slots of each lane. Returns all slots of each afterwards."""
    slots = np.tile(np.array(code.memory)[:, None], lanes)
    for lane, values in enumerate(given):
        slots[: len(values), lane] = values
        if retune := address(code.functions["retune"]):
            FUNCTION(retune)(slots.ctypes.data + 8 * lane, lanes)
    FUNCTION(address(code.functions["step"], lanes, len(slots)))(slots.ctypes.data, lanes)
    return slots.T


def random_inputs(rng, u):
    """Half of them far enough out for every limit to act."""
    reach = rng.choice([0.01, 1.0])

    def near(centre, size):
        return centre + size * reach * complex(rng.gauss(0, 1), rng.gauss(0, 1))

    i_g = near(0.5 * u.rated_current, u.rated_current)
    return Inputs(
        i_l=near(i_g, u.rated_current),
        v_c=near(u.v0, 0.3 * u.v0),
        i_g=i_g,
        i0=near(i_g, u.rated_current),
        s0=near(0.5 * u.rating, u.rating),
        curtailed=near(0, u.rated_current).real,
        v_filtered=u.v0,
        v_dc=near(u.dc_voltage, 10).real,
        saturated=rng.random() < 0.3,
        kappa_v=rng.choice([0, 1, 1000]) * u.support_v,
        kappa_theta=rng.choice([0, 1, 1000]) * u.support_theta,
        omega_offset=rng.gauss(0, 1),
        voltage_offset=rng.gauss(0, 0.02),
        v_reference=u.v0,
        steady_limit=0.95 * u.current_limit,
    )


@pytest.mark.parametrize(
    "control",
    [
        *({"type": name} for name in SHIPPED),
        {"resonant": [{}, {"harmonic": 6}], "notch": [{}], "shaping": "diagonal"},
        {"limiter": "q-priority", "current_feedforward": False, "setpoint_correction": False},
        {"type": "droop", "limiter": "d-priority"},
    ],
    ids=str,
)
def test_a_shipped_laws_compiled_step_equals_its_step_on_plain_floats(control):
    inverter = kappagrid.load(feeder(unit(rating=1e5, control=control))).inverters[0]
    law, program, rng = (
        instantiate(inverter.control, inverter.law.unit),
        inverter.law.program,
        random.Random(1),
    )
    step = Inliner(program, graph := Graph(), 0)(program.step)
    code = assemble(graph, {"step": step}, program.size, memory.SLOW)
    limited = set()
    for lanes in (1, 4):
        for _ in range(25):
            given, expected = [], []
            for _ in range(lanes):
                x, now = law.first_states(), random_inputs(rng, law.unit)
                for _ in range(rng.randrange(4)):
                    law.step(x, random_inputs(rng, law.unit))
                before = memory.flattened(now._asdict() | memory.RESULTS)
                given.append(
                    before
                    + memory.flattened(
                        {k: type(g)(getattr(x, k)) for k, g in program.guesses.items()}
                    )
                )
                v_star, delta_omega = law.step(x, now)
                states = memory.flattened(
                    {k: type(g)(getattr(x, k)) for k, g in program.guesses.items()}
                )
                expected.append([v_star.real, v_star.imag, delta_omega, *states])
                limited.add("limiting" in program.guesses and bool(x.limiting))
            outputs = [*range(memory.OUTPUTS["v_star"], memory.OUTPUTS["limiting"])]
            found = run_step(code, given, lanes)[
                :, [*outputs, *range(memory.FIRST_STATE, program.size)]
            ]
            assert found.tolist() == expected
    assert limited == {False, "limiting" in program.guesses}


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: 0.3 - a * b,
    lambda a, b: a / (2 + b * b),
    lambda a, b: -(abs(a) ** 1.5) + b**3 * 0.01,
    lambda a, b: maths.sqrt(1 + a * a) * np.float64(0.5),
    lambda a, b: maths.sin(a) + maths.cos(b) * maths.tanh(a),
    lambda a, b: maths.log(1 + maths.exp(maths.clip(a, -3, 3))),
    lambda a, b: maths.atan2(a, 2 + b * b),
    lambda a, b: maths.where(
        (a > 0.1) & (b <= 0.2) | (a < -1), a / (1 + b * b), maths.sqrt(abs(b) + 1)
    ),
    lambda a, b: maths.minimum(a, 1) + maths.maximum(b, -1) * (a >= 0.3),
    lambda a, b: ((a + 1j * b) / (2 + 1j * a) * maths.exp(1j * b)).imag,
    lambda a, b: abs(limit_current(a + 1j * b, 0.7)[0] + 2),
]


@pytest.mark.parametrize("seed", range(12))
def test_a_random_formula_compiles_to_its_value_and_to_its_derivative(seed):
    def formula(values):
        rng, values = random.Random(seed), list(values)
        for _ in range(25):
            values.append(rng.choice(OPERATIONS)(rng.choice(values), rng.choice(values[-4:])))
        return sum(values[-6:])

    graph = Graph()
    result = formula(memory.read(graph, slot, 0.0) for slot in range(3)).position
    points = np.random.default_rng(seed).normal(size=(8, 3))
    code = assemble(graph, {"step": {3: result}}, 4, slow={2})
    wide = run_step(code, points, 8)[:, 3]
    assert wide == pytest.approx([formula(point.tolist()) for point in points], rel=1e-11)
    assert wide.tolist() == [run_step(code, [point], 1)[0, 3] for point in points]

    constants = np.tile(np.array(graph.constants)[:, None], 8)
    slopes = differentiate(tuple(graph.nodes), [result], points.T, constants, range(3))[1][:, 0]
    for point, slope in zip(points, slopes, strict=True):
        differences = [
            formula((point + d).tolist()) - formula((point - d).tolist()) for d in 1e-6 * np.eye(3)
        ]
        assert slope == pytest.approx(np.array(differences) / 2e-6, rel=1e-5, abs=1e-6)


def test_each_limiter_ends_on_the_circle_in_its_own_way():
    found = {name: limit_current(4 + 12j, 5, name) for name in LIMITERS}
    assert found == {
        "circular": (pytest.approx((4 + 12j) * 5 / 160**0.5), True),
        "d-priority": (4 + 3j, True),
        "q-priority": (5j, True),
    }
    assert {limit_current(3 - 2j, 5, name) for name in LIMITERS} == {(3 - 2j, False)}
