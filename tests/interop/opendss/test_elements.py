"""Each kind of OpenDSS element gives the voltages that OpenDSS finds."""

import pytest
from feeders import rms
from helpers import simulate
from interop.opendss.reference import imported, largest_difference, solved

import kappagrid

HEAD = """
New Circuit.test basekv=11 pu=1.02 angle=20 r1=0.3 x1=1.2 r0=0.9 x0=2.5
New Linecode.cable nphases=3 r1=0.3 x1=0.15 r0=1.1 x0=0.6 c1=400 c0=300 units=km
New Line.first bus1=sourcebus bus2=a linecode=cable length=3 units=km
New Load.uneven bus1=a.2 phases=1 kv=6.35 kw=300 pf=0.9 model=2
"""
LOADS = """
New Load.whole bus1=b kv=0.4 kw=150 pf=0.9 conn=delta model=2
New Load.one bus1=b.1.2 phases=1 kv=0.4 kw=60 pf=0.8 conn=delta model=2
"""
TO_GROUND = "New Load.star bus1=b.3 phases=1 kv=0.23 kw=40 model=2\n"
TRANSFORMER = "New Transformer.t kvs=[11 0.4] kvas=[400 300] xhl=5 %rs=[0.5 0.9] "
CABLE = "New Line.l bus1=a bus2=b linecode=cable length=9 units=km\n"
FAR = "New Load.far bus1=b kv=11 kw=900 model=2\n"
FOUR = """
New Linecode.four nphases=4 units=km rmatrix=[0.4|0.05 0.4|0.05 0.05 0.4|0.05 0.05 0.05 0.6]
~ xmatrix=[0.8|0.5 0.8|0.45 0.5 0.8|0.5 0.45 0.5 0.85] cmatrix=[9|-2 9|-1 -2 9|-1 -1 -1 8]
"""
THREE = (
    "New Transformer.t windings=3 buses=[a b c] conns=[wye wye delta] kvs=[11 0.4 3] "
    "kvas=[500 400 200] %imag=1 taps=[1 1.02 0.99] "
)
TERTIARY = "\nNew Load.third bus1=c kv=3 kw=100 model=2" + LOADS + TO_GROUND
CASES = {
    "dy-lead": TRANSFORMER + "buses=[a b] conns=[delta wye] leadlag=lead" + LOADS + TO_GROUND,
    "yd": TRANSFORMER + "buses=[a b] conns=[wye delta]" + LOADS + TO_GROUND,
    "yd-lead-floating-star": TRANSFORMER
    + "buses=[a.1.2.3.4 b] conns=[wye delta] leadlag=lead"
    + LOADS
    + TO_GROUND,
    "step-up": "New Transformer.t kvs=[0.4 11] buses=[b a] conns=[delta wye]" + LOADS + TO_GROUND,
    "step-up-yd": "New Transformer.t kvs=[0.4 11] buses=[b a] conns=[wye delta]" + LOADS,
    "core-and-taps": TRANSFORMER + "buses=[a b] %imag=8 %noloadloss=3 taps=[0.97 1.04]" + LOADS,
    "rated-at-another-frequency": TRANSFORMER + "buses=[a b] %imag=8 basefreq=50" + LOADS,
    "turned-phases": TRANSFORMER + "buses=[a.2.3.1 b] conns=[delta wye]" + LOADS + TO_GROUND,
    "swapped-phases": TRANSFORMER + "buses=[a.1.3.2 b] conns=[delta wye]" + LOADS + TO_GROUND,
    "ground-beside-a-neutral": TRANSFORMER
    + "buses=[a b] conns=[delta wye]\nNew Load.y bus1=b.1.2.3.4 kv=0.4 kw=90 rneut=2 xneut=1\n"
    + "New Load.n bus1=b.1.4 phases=1 kv=0.23 kw=9 model=2\n"
    + "New Transformer.u phases=1 buses=[b.2 c.2] kvs=[0.23 0.1] kvas=[9 9]\n"
    + "New PVSystem.p bus1=b.1 phases=1 kv=0.23 kva=9 pmpp=8",
    "open-wye-open-delta": "New Transformer.t phases=1 buses=[a.1 b.1.2] kvs=[6.35 0.4]\n"
    + "New Transformer.u like=t buses=[a.2 b.2.3]"
    + LOADS
    + TO_GROUND,
    "two-phase-transformer": TRANSFORMER + "phases=2 buses=[a.1.3 b.1.3]\n" + TO_GROUND,
    "three-windings": THREE + "xhl=7 xht=9 xlt=6" + TERTIARY,
    "three-windings-negative-arm": THREE + "xhl=7 xht=12 xlt=4" + TERTIARY,
    "open-secondary": TRANSFORMER
    + "buses=[a b] conns=[wye delta]\nOpen Transformer.t 2"
    + LOADS
    + TO_GROUND,
    "crossed-line": "New Line.l bus1=a.3.1 bus2=b.1.2 phases=2\n"
    + "New Load.b bus1=b.2 phases=1 kv=6.35 kw=400",
    "neutral-from-the-ground": FOUR
    + "New Line.l bus1=a.1.2.3.0 bus2=b.1.2.3.4 linecode=four length=4\n"
    + "New Line.m bus1=b.1.2.3.0 bus2=c.1.2.3.0 linecode=four length=2\n"
    + "New Line.n bus1=b.1.2.3.0 bus2=d.1.2.3.4 linecode=four length=2\n"
    + "New Load.b bus1=b.1.4 phases=1 kv=6.35 kw=400\nNew Load.c bus1=c.3 phases=1 kv=6.35 kw=400",
    "cable-open-at-its-end": CABLE + FAR + "Open Line.l 2",
    "one-conductor-open": CABLE + FAR + "Open Line.l 1 2",
    "open-switch-and-disabled": CABLE
    + FAR
    + "New Line.s bus1=sourcebus bus2=b switch=y\nOpen Line.s 1\n"
    + "New Line.off bus1=b bus2=c enabled=no\nNew Load.off bus1=b kv=11 kw=900 enabled=no\n"
    + "New Line.s2 bus1=b bus2=d switch=y\nNew Load.d bus1=d kv=11 kw=300",
    "reactors": "New Reactor.s bus1=a bus2=b z1=[1 4] z0=[3 9]\n"
    + FAR
    + "New Reactor.y bus1=b kv=11 kvar=400 rp=9000\n"
    + "New Reactor.d bus1=b kv=11 kvar=300 conn=delta\n"
    + "New Fault.f bus1=b.1 bus2=b.3 r=200",
    "capacitors": "New Capacitor.s bus1=a kv=11 numsteps=3 kvar=[200 300 400] states=[1 0 1]\n"
    + "New Capacitor.d bus1=a.3.1 phases=1 kv=11 kvar=300 conn=delta xl=30\n"
    + "New Capacitor.f bus1=a kv=11 kvar=600 r=2 xl=20 conn=delta\n"
    + "New Capacitor.g bus1=a kv=11 kvar=500 r=2 xl=20\n"
    + "New Capacitor.m bus1=a cmatrix=[9|-1 8|-2 -1 7]\n"
    + "New Capacitor.y bus1=a bus2=a.4.4.4 kv=11 kvar=600\n"
    + "New Capacitor.z bus1=a bus2=a.5.5.5 kv=11 kvar=600",
    "switched-capacitors": "New Capacitor.c bus1=a kv=11 kvar=900\n"
    + "New Capcontrol.c capacitor=c element=Line.first type=voltage ptratio=1 on=5000 off=6000",
    "two-sources": CABLE + "New Vsource.far bus1=b basekv=11 pu=0.99 angle=17 mvasc3=60 mvasc1=40",
    "grounded-through-a-reactor": "Vsource.source.bus2=sourcebus.4.4.4\n"
    + "New Reactor.n bus1=sourcebus.4 phases=1 r=5 x=3",
    "single-phase-source": "New Vsource.one bus1=c.2 phases=1 basekv=0.23 angle=50 r1=0.1 x1=0.1 "
    + "r0=0.1 x0=0.1\nNew Load.c bus1=c.2 phases=1 kv=0.23 kw=20",
    "no-active-power": "New Load.q bus1=a kv=11 kw=0 kvar=-900",
    "growth-and-fixed-loads": "New Load.g bus1=a kv=11 kw=900 conn=delta\n"
    + "New Load.f bus1=a kv=11 kw=900 status=fixed\nSet year=6 loadmult=0.7",
    "far-below-the-band": "New Reactor.s bus1=a bus2=b r=12 x=12\n"
    + "New Load.b bus1=b kv=11 kw=3000 conn=delta\nNew Load.c bus1=b.1 phases=1 kv=6.35 kw=500 "
    + "vminpu=0.3 vlowpu=0.2 model=5",
}


def feeder(folder, text):
    (path := folder / "feeder.dss").write_text(HEAD + text + "\n")
    return path


@pytest.mark.parametrize("case", CASES)
def test_the_voltages_are_those_of_opendss(case, tmp_path):
    scenario, said = imported(path := feeder(tmp_path, CASES[case]), tmp_path)
    assert largest_difference(scenario, solved(path)) < 1e-4
    assert "Checked against OpenDSS" in said


@pytest.mark.parametrize(
    ("keys", "watts", "vars_"),
    [
        ("PVSystem.u bus1=b kv=0.4 kva=100 pmpp=100 irradiance=0.8 kvar=-30", 80e3, -30e3),
        ("PVSystem.u bus1=b.2 phases=1 kv=0.23 kva=10 pmpp=10", 10e3, 0),
        ("Storage.u bus1=b kv=0.4 kva=60 kwrated=50 %stored=40 kw=-50 kvar=20", -50e3, 20e3),
        ("Storage.u bus1=b kv=0.4 kva=60 kwrated=50", -500, 0),
        ("Generator.u bus1=b.3.1 phases=1 conn=delta kv=0.4 kw=20 kvar=9", 20e3, 9e3),
        ("Load.u bus1=b kv=0.4 kw=-70 kvar=10", 70e3, -10e3),
    ],
)
def test_an_inverter_delivers_the_solved_power_at_its_bus(keys, watts, vars_, tmp_path):
    text = f"Disable Load.uneven\n{TRANSFORMER} buses=[a b] conns=[delta wye]\nNew {keys}"
    scenario, _ = imported(feeder(tmp_path, text), tmp_path)
    record = {"every": 1 / 3000, "waveforms": ["b", "transformer-t"]}
    result = simulate(scenario, {"duration": 0.1, "step": 1 / 48000, "record": record})
    drawn = sum(
        rms(result, f"b.v{p}") * rms(result, f"transformer-t.i{p}").conjugate() for p in "abc"
    )
    assert -drawn == pytest.approx(complex(watts, vars_), abs=5e-4 * scenario.inverters[0].rating)


def test_a_split_phase_bus_has_the_voltage_between_its_legs(tmp_path):
    text = """New Transformer.t phases=1 windings=3 buses=[a.1 b.1.0 b.0.2] kvs=[6.35 0.12 0.12]
    ~ xhl=2 xht=2 xlt=1.4
    Set voltagebases=[11 0.208]
    Calcv"""
    scenario, _ = imported(feeder(tmp_path, text), tmp_path)
    assert (scenario.voltage("b"), scenario.conductors("b")) == (240, "ab")


def test_a_load_keeps_its_model_at_another_voltage(tmp_path):
    models = [f"model={n}" for n in range(1, 8)] + ["model=8 zipv=[0.3 0.2 0.5 0.6 -0.1 0.5 0]"]
    text = "\n".join(
        f"New Load.m{n} bus1=a.{n % 3 + 1} phases=1 kv=6.2 kw=300 kvar=250 "
        f"vminpu=0.7 vmaxpu=1.2 {model}"
        for n, model in enumerate(models)
    )
    scenario, _ = imported(path := feeder(tmp_path, text), tmp_path)
    lower = kappagrid.load(scenario, {"grid.voltage": 0.85})
    assert largest_difference(lower, solved(path, "Vsource.source.pu=0.85")) < 1e-5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("New Isource.i bus1=a amps=40", "isource-i: left out"),
        ("New Capacitor.c bus1=a bus2=b kv=1 kvar=50\n" + FAR, "capacitor-c: a series capacitor"),
    ],
)
def test_what_is_lost_is_named_as_the_cause_of_a_difference(text, words, tmp_path):
    _, said = imported(feeder(tmp_path, text), tmp_path)
    assert f"The likely cause: {words}" in said


def test_odd_data_still_give_a_valid_scenario(tmp_path):
    text = """New Line.l bus1=a.1 bus2=plant.1 phases=1
    New Load.three bus1=plant kv=11 kw=10
    New Load.zero bus1=a kw=0 kvar=0
    New Line.m bus1=a.1.2 bus2=1e3.1.2 phases=2 rmatrix=[1|2 1] xmatrix=[1|0 1] cmatrix=[0|0 0]
    New Line.n bus1=a bus2=grid
    New Line.o bus1=grid bus2=line-n
    New Load.lost bus1=nowhere kv=11
    New Fuse.f monitoredobj=Line.l ratedcurrent=900"""
    scenario, said = imported(feeder(tmp_path, text), tmp_path)
    assert {"1e3", "grid", "line-n"} <= {bus.name for bus in scenario.buses}
    assert "load-three, load-three" not in said
    for words in (
        "load-three: its",
        "load-zero: left",
        "line-m: a matrix",
        "fuse-f: prot",
    ):
        assert words in said
