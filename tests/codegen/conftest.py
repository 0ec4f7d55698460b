import subprocess

import pytest
from helpers import ROOT, free_port, program, write

import kappagrid
from kappagrid.codegen import folder as code

LAWS = {
    "swing": f"{ROOT}/tests/laws/swing.py:Swing",
    "odd": f"{ROOT}/tests/codegen/odd.py:Odd",
    "stateless": f"{ROOT}/tests/codegen/odd.py:Stateless",
}
TOKEN = {"KAPPAGRID_TOKEN": 'a "secret" \\ κ'}
STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-ffp-contract=off")


class CodeRig:
    """One scenario, with the roles of a run and C agents for its inverters."""

    def __init__(self, scenario, folder, start, broker):
        self.folder, self._start, self.broker = folder, start, broker
        self.path = write(folder / "s.json", scenario)
        self.scenario = kappagrid.load(self.path, laws=LAWS)
        self.address = f"127.0.0.1:{free_port()}"

    def generate(self, name):
        unit = self.scenario.inverter(name)
        out = self.folder / f"c{self.scenario.inverters.index(unit)}"
        code.write(out, code.sources(self.scenario, unit, [self.path.name]), overwrite=True)
        return out

    def build(self, name, *flags):
        out = self.generate(name)
        command = [program("gcc"), *STRICT, *flags, *out.glob("*.c"), "-lm", "-o", out / "agent"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return out / "agent"

    def c_agent(self, built, *flags, env=TOKEN):
        return self._start(built, "--plant", self.address, *flags, env=env)

    def role(self, kind, *flags):
        place = {
            "plant": ["--listen", self.address, "--out", "out"],
            "agent": ["--plant", self.address],
        }
        laws = [word for name, source in LAWS.items() for word in ("--law", f"{name}={source}")]
        common = [self.path, "--broker", self.broker().url, *laws, *place.get(kind, [])]
        return self._start("kappagrid", kind, *common, *flags, env=TOKEN)

    @property
    def result(self):
        return kappagrid.open_result(self.folder / "out")


@pytest.fixture
def bench(request, start, tmp_path):
    program("gcc")
    return lambda scenario: CodeRig(
        scenario, tmp_path, start, lambda: request.getfixturevalue("mosquitto")
    )
