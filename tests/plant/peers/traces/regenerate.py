"""Write the traces of motulator and ANDES that lie beside this file. It imports no kappagrid.

    pip install motulator==0.5.0 andes==2.0.0
    python tests/plant/peers/traces/regenerate.py

Each file's first line names the tool and its version, and its second has the case, as JSON.
"""

import json
import math
from importlib.metadata import version
from pathlib import Path

import andes
import numpy as np
from andes.models.synchronous import genbase, genrou
from motulator.drive import model
from motulator.drive.utils import InductionMachinePars
from scipy.integrate import solve_ivp

VOLTAGE, FREQUENCY = 400.0, 50.0
OMEGA = math.tau * FREQUENCY
START = {
    "duration": 0.7,
    "grid": {"resistance": 0.03, "inductance": 3e-4},
    "motor": {
        "rating": 3e4,
        "stator_resistance": 0.02,
        "stator_reactance": 0.07,
        "magnetising_reactance": 2.8,
        "rotor_resistance": 0.03,
        "rotor_reactance": 0.09,
        "inertia": 0.2,
        "load_torque": 0.8,
    },
}
STEP = {
    "duration": 3.0,
    "at": 0.1,
    "base": 0.4,
    "step": 0.3,
    "resistance": 0.03,
    "reactance": 0.15,
    "rotor": {"inertia": 2.0, "droop": 0.05, "governor_time": 0.5},
    "regulator": {"gain": 25.0, "integral_time": 0.4, "droop": 0.0},
    "windings": {
        "d_reactance": 1.8,
        "q_reactance": 1.0,
        "transient_reactance": 0.25,
        "leakage_reactance": 0.1,
        "transient_time": 2.0,
        "d_subtransient_time": 0.03,
        "q_subtransient_time": 0.08,
    },
}
"""In per unit of the rating. The loads are resistors, as ANDES gives a load's coil no lag."""


def motor_start(case):
    """A fan on a two-pole motor. The grid's impedance is added to the stator's."""
    motor, grid = case["motor"], case["grid"]
    ohms, newton_metres = VOLTAGE**2 / motor["rating"], motor["rating"] / OMEGA
    mutual = motor["magnetising_reactance"] * ohms / OMEGA
    stator = mutual + motor["stator_reactance"] * ohms / OMEGA + grid["inductance"]
    rotor = mutual + motor["rotor_reactance"] * ohms / OMEGA
    gamma_circuit = InductionMachinePars(
        n_p=1,
        R_s=motor["stator_resistance"] * ohms + grid["resistance"],
        R_r=(stator / mutual) ** 2 * motor["rotor_resistance"] * ohms,
        L_ell=(stator / mutual) ** 2 * rotor - stator,
        L_s=stator,
    )
    shaft = model.StiffMechanicalSystem(
        J=2 * motor["inertia"] * newton_metres / OMEGA,
        B_L=lambda speed: motor["load_torque"] * newton_metres * speed / OMEGA**2,
    )
    supply = model.VoltageSourceConverter(u_dc=VOLTAGE * math.sqrt(2 / 3))
    drive = model.Drive(supply, model.InductionMachine(gamma_circuit), shaft)

    def slopes(t, states):
        supply.inp.q_cs = np.exp(1j * OMEGA * t)
        return drive.rhs(t, states)

    def signals(t, states):
        slopes(t, states)
        return (
            drive.machine.i_ss.real,
            drive.machine.tau_M / newton_metres,
            shaft.meas_speed() / OMEGA,
        )

    t = np.arange(0, case["duration"], 1.3e-3)
    first = np.array(drive.get_initial_values(), complex)
    solved = solve_ivp(slopes, (0, t[-1]), first, t_eval=t, rtol=1e-9, atol=1e-9)
    current, torque, speed = np.array([*map(signals, t, solved.y.T)]).T
    return {"t": t, "motor.ia": current, "motor.torque": torque, "motor.speed": speed}


class WholeStator:
    """GENROU takes the speed to be nominal in its stator, and leaves out that flux's own change.

    This puts in the stator that ANDES has with both, and lets the governor give power, not torque.
    """

    def __init__(self):
        genbase.Flux2.__init__(self)
        self.te.e_str = "ue * omega * (psid * Iq - psiq * Id) - te"


def load_step(case):
    """GENROU with no transient winding on the q axis, TGOV1 as one lag, and EXAC4 as a PI."""
    genrou.Flux0 = WholeStator
    system = andes.System(default_config=True, no_output=True)
    rotor, regulator, windings = case["rotor"], case["regulator"], case["windings"]
    system.add("Bus", idx="bus")
    system.add("Bus", idx="spare")  # ANDES leaves out a bus that has no line
    system.add("Line", bus1="bus", bus2="spare", x=0.1)
    system.add("Slack", idx="flow", bus="bus", v0=1.0)
    system.add("Shunt", idx="load", bus="bus", g=case["base"])
    more = {"src": "g", "method": "+", "amount": case["step"], "t": case["at"]}
    system.add("Alter", model="Shunt", dev="load", **more)
    system.add(
        "GENROU",
        idx="machine",
        bus="bus",
        gen="flow",
        fn=FREQUENCY,
        M=2 * rotor["inertia"],
        D=0,
        ra=case["resistance"],
        xl=windings["leakage_reactance"],
        xd=windings["d_reactance"],
        xd1=windings["transient_reactance"],
        xd2=case["reactance"],
        xq=windings["q_reactance"],
        xq1=windings["q_reactance"],
        xq2=case["reactance"],
        Td10=windings["transient_time"],
        Td20=windings["d_subtransient_time"],
        Tq20=windings["q_subtransient_time"],
    )
    system.add("TGOV1", syn="machine", R=rotor["droop"], T1=rotor["governor_time"], T2=1, T3=1)
    leak = 300.0
    system.add(
        "EXAC4",
        syn="machine",
        TR=0.02,
        KA=regulator["gain"] * leak / regulator["integral_time"],
        TB=leak,
        TC=regulator["integral_time"],
        TA=1e-5,
        VIMIN=-1,
        VRMIN=0,
        VRMAX=6,
    )
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.tstep = case["duration"], 1e-3
    system.TDS.config.no_tqdm, system.TDS.config.tol = 1, 1e-8
    if not system.TDS.run():
        raise SystemExit("ANDES did not reach the end")
    t, series = np.arange(0.01, case["duration"], 0.02), system.dae.ts
    return {
        "t": t,
        "diesel.f": np.interp(t, series.t, FREQUENCY * series.x[:, system.GENROU.omega.a[0]]),
        "a.v": np.interp(t, series.t, series.y[:, system.Bus.v.a[0]]),
    }


def write(name, tool, solve, case):
    columns = solve(case)
    header = f"# {tool} {version(tool)}\n# {json.dumps(case)}\n{','.join(columns)}"
    rows = np.column_stack([*columns.values()])
    np.savetxt(Path(__file__).with_name(name), rows, "%.7g", ",", header=header, comments="")


if __name__ == "__main__":
    write("motor-start.csv", "motulator", motor_start, START)
    write("load-step.csv", "andes", load_step, STEP)
