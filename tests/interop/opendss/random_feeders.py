"""Seeded feeders as OpenDSS scripts: a medium-voltage tree with laterals and low-voltage ends."""

import random

_CODES = """
New Wiredata.phase gmr=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
New Wiredata.neutral gmr=0.00814 diam=0.563 rac=0.592 runits=mi radunits=in gmrunits=ft
New Linegeometry.whole nconds=4 nphases=4 units=ft
~ cond=1 wire=phase x=-4 h=28 cond=2 wire=phase x=-1.5 h=28 cond=3 wire=phase x=3 h=28
~ cond=4 wire=neutral x=0 h=24
New Linegeometry.reduced nconds=4 nphases=3 units=ft reduce=y
~ cond=1 wire=phase x=-4 h=28 cond=2 wire=phase x=-1.5 h=28 cond=3 wire=phase x=3 h=28
~ cond=4 wire=neutral x=0 h=24
New Linecode.c3 nphases=3 r1=0.2 x1=0.12 r0=0.7 x0=0.4 c1=280 c0=200 units=km
New Linecode.c2 nphases=2 rmatrix=[0.8|0.13 0.82] xmatrix=[0.85|0.29 0.84] units=km
New Linecode.c1 nphases=1 rmatrix=[0.83] xmatrix=[0.84] cmatrix=[90] units=km
"""
_MODELS = [f"model={n}" for n in range(1, 8)] + [
    "model=4 cvrwatts=0.7 cvrvars=2.6",
    "model=8 zipv=[0.3 0.2 0.5 0.6 -0.1 0.5 0]",
    "model=8 zipv=[1.2 -0.6 0.4 3 -4 2 0]",
]


class RandomFeeder:
    def __init__(self, seed, with_pv=True):
        self.random, self.with_pv = random.Random(seed), with_pv
        pick, span = self.random.choice, self.random.uniform
        self.kv = pick([11, 12.47, 20])
        self.lines = [
            f"Set DefaultBaseFrequency={pick([50, 60])}",
            f"New Circuit.random basekv=110 pu={span(1, 1.04)} angle={span(-180, 180)}",
            f"~ mvasc3={span(900, 2000)} mvasc1={span(700, 1200)}",
            _CODES,
            f"New Transformer.main buses=[sourcebus m0] conns=[delta wye] kvs=[110 {self.kv}]",
            f"~ kvas=[9000 9000] xhl=8 %rs=[0.5 0.6] leadlag={pick(['lead', 'lag'])}",
            f"~ %imag={span(0, 1)} %noloadloss={span(0, 0.2)} taps=[{span(0.98, 1.02)} 1]",
            "New Regcontrol.main transformer=main winding=2 vreg=123 band=1",
            f"~ ptratio={self.kv * 1e3 / 3**0.5 / 120}",
            f"Set loadmult={span(0.6, 1.2)}",
        ]
        self.floating, self.phases = [], {"m0": [1, 2, 3]}
        self._models = self.random.sample(_MODELS, len(_MODELS))
        for n in range(1, 8):
            self._grow(f"m{n}", 3 if n < 4 else pick([1, 2]))
        self._four_wires(pick(["m1", "m2"]))
        self._delta(pick(["m2", "m3"]))
        self._centre_tap("m7")
        self.lines.append(
            f"New Capacitor.c bus1=m3 kv={self.kv} kvar=300 conn={pick(['wye', 'delta'])}"
        )
        if pick([True, False]):
            self.lines += [f"Set voltagebases=[110 {self.kv} 0.4]", "Calcvoltagebases", "Solve"]

    def write(self, folder):
        (path := folder / "random.dss").write_text("\n".join(self.lines))
        return path

    def _load(self, bus, nodes, phases, conn, kv, kw):
        model, span = self._models[len(self.lines) % len(_MODELS)], self.random.uniform
        band = self.random.choice(["", "", "vminpu=0.8 vmaxpu=1.2", "vminpu=1.02", "vmaxpu=0.99"])
        self.lines.append(
            f"New Load.l{len(self.lines)} bus1={bus}.{_dotted(nodes)} phases={phases} conn={conn} "
            f"kv={kv * span(0.98, 1.02)} kw={kw * span(0.3, 1)} pf={span(0.85, 1)} {model} {band}"
        )

    def _pv(self, bus, nodes, phases, kv, kva):
        power = (
            f"pmpp={kva * self.random.uniform(0.3, 0.9)} pf={self.random.choice([1, 0.95, -0.95])}"
        )
        keys = f"bus1={bus}.{_dotted(nodes)} phases={phases} kv={kv} kva={kva} {power}"
        self.lines.append(f"{'' if self.with_pv else '!'}New PVSystem.p{len(self.lines)} {keys}")

    def _grow(self, bus, count):
        above = self.random.choice([bus for bus, has in self.phases.items() if len(has) >= count])
        nodes = self.phases[bus] = self.random.sample(self.phases[above], count)
        kinds = ["geometry=reduced", "linecode=c3", "r1=0.3 x1=0.35 r0=0.5 x0=1.3 c1=9 c0=5"]
        kind = self.random.choice(kinds) if count == 3 else f"linecode=c{count}"
        self.lines.append(
            f"New Line.{bus} bus1={above}.{_dotted(nodes)} bus2={bus}.{_dotted(nodes)} "
            f"phases={count} {kind} length={self.random.uniform(0.3, 2.5)} units=km"
        )
        self._load(bus, nodes[:1], 1, "wye", self.kv / 3**0.5, 200)
        if count == 3:
            self._load(bus, nodes, 3, self.random.choice(["wye", "delta"]), self.kv, 700)
        elif count == 2:
            self._load(bus, nodes, *self.random.choice([(1, "delta"), (2, "wye")]), self.kv, 150)

    def _four_wires(self, above):
        conn, span = self.random.choice(["delta", "wye"]), self.random.uniform
        self.lines += [
            f"New Transformer.lv buses=[{above} v0.1.2.3.4] conns=[{conn} wye] kvs=[{self.kv} 0.4]",
            f"~ kvas=[250 250] xhl=4 %loadloss=1.2 wdg=2 rneut={span(0.1, 3)} xneut={span(0, 1)}",
        ]
        for n in (1, 2):
            self.lines.append(
                f"New Line.v{n} bus1=v{n - 1}.1.2.3.4 bus2=v{n}.1.2.3.4 geometry=whole "
                f"length={span(30, 90)} units=m"
            )
            for node in (1, 2, 3):
                self._load(f"v{n}", [node, 4], 1, "wye", 0.23, 12)
        self.lines.append(f"New Reactor.rod bus1=v2.4 bus2=v2.0 phases=1 r={span(2, 20)} x=0.01")
        self._pv("v2", [self.random.randint(1, 3), 4], 1, 0.23, 5)
        self._pv("v1", [1, 2, 3, 4], 3, 0.4, 20)

    def _delta(self, above):
        self.lines += [
            f"New Transformer.dd buses=[{above} d0] conns=[delta delta] kvs=[{self.kv} 0.69]",
            "~ kvas=[400 400] xhl=5 %loadloss=1",
            "New Line.d1 bus1=d0 bus2=d1 linecode=c3 length=0.1 units=km",
        ]
        self._load("d1", [1, 2, 3], 3, "delta", 0.69, 200)
        self._load("d1", [3, 1], 1, "delta", 0.69, 50)
        self.floating += ["d0", "d1"]

    def _centre_tap(self, above):
        self.lines += [
            "New Transformer.ct phases=1 windings=3",
            f"~ buses=[{above}.{self.phases[above][0]} s.1.0 s.0.2]",
            f"~ kvs=[{self.kv / 3**0.5} 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2]",
            "~ xhl=2.04 xht=2.04 xlt=1.36 %imag=0.5 %noloadloss=0.2",
        ]
        self._load("s", [1], 1, "wye", 0.12, 10)
        self._load("s", [1, 2], 1, "wye", 0.24, 20)
        self._pv("s", [1, 2], 1, 0.24, 8)


def _dotted(nodes):
    return ".".join(map(str, nodes))
