"""What `kappagrid codegen` writes, and what it refuses."""

import subprocess

import pytest
from helpers import ROOT, V0, cli, island, program, unit, write
from laws.swing import Swing

import kappagrid
from kappagrid.cli.codegen_command import codegen
from kappagrid.codegen.folder import sources

FIRMWARE = r"""
#include "controller.h"
#include <stdio.h>

int main(void)
{
    kg_controller c;
    kg_sample dead = {0};
    kg_reply reply;
    kg_command command = kg_empty_command();
    dead.connected = 1;
    command.frequency_offset = 0.6;
    kg_init(&c);
    kg_apply(&c, &command);
    while (c.step <= 75000)
        kg_step(&c, &dead, &reply);
    printf("%d %.9g %.9g", reply.running, kg_abs2(reply.modulation), c.law.x.speed);
    return 0;
}
"""


def test_the_controller_runs_alone_and_raises_a_dead_bus_along_its_ramp(tmp_path):
    path = write(tmp_path / "s.json", island(unit(control={"type": "swing"})))
    law, ramp = f"swing={ROOT}/tests/laws/swing.py:Swing", "inverters.inv.black_start_ramp=6"
    done = cli("codegen", path, "inv", "--out", "d", "--law", law, "--set", ramp, cwd=tmp_path)
    assert (done.returncode, "make -C d" in done.stdout) == (0, True), done.stderr
    assert f"--set {ramp}" in (tmp_path / "d" / "README.md").read_text(encoding="utf-8")

    (tmp_path / "main.c").write_text(FIRMWARE)
    files = [file for file in (tmp_path / "d").glob("*.c") if not file.name.startswith("agent")]
    command = [program("gcc"), "-Id", "main.c", *files, "-lm", "-o", "firmware"]
    subprocess.run(command, cwd=tmp_path, check=True)
    running, square, speed = map(float, subprocess.check_output([tmp_path / "firmware"]).split())
    # After 1.5 s of 6 s, v* is a quarter of v0, and half of the DC voltage is 150 V. With no power,
    # the speed has settled on the offset, which is 0.6 Hz of 60 Hz.
    assert (running, square**0.5, speed) == pytest.approx((1, V0 / 4 / 150, 0.01))


@pytest.mark.parametrize("law", ["unified", "odd", "stateless"])
def test_a_float_build_does_no_sum_in_double(bench, law):
    out = bench(island(unit(control={"type": law}, protection={}))).generate("inv")
    flags = "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wconversion"
    files = "law.c", "controller.c", "supervision.c"
    command = [program("gcc"), *flags, "-DKG_FLOAT", "-fsyntax-only", *files]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ("double", r"test_generating.py:\d+: the state 'double' .* is a keyword in C; give it"),
        ("NAN", "is a macro in C"),
        ("ω", "'ω' cannot name a state; use letters, digits and _"),
    ],
)
def test_a_state_that_c_cannot_name_is_refused(state, words):
    class Named(Swing):
        states = Swing.states | {state: 0.0}

    with pytest.raises(kappagrid.InputError, match=words):
        scenario = kappagrid.load(island(unit(control={"type": "own"})), laws={"own": Named})
        sources(scenario, scenario.inverters[0], [])


def test_a_wrong_inverter_is_refused_and_no_file_of_the_users_is_replaced(tmp_path):
    def refused(words, name="inv1", out=tmp_path, **options):
        with pytest.raises(kappagrid.InputError, match=words):
            codegen("on-grid-transitions", name, out, **options)

    refused("no inverter 'Inv1'; did you mean 'inv1'", "Inv1")
    (notes := tmp_path / "notes.txt").write_text("mine")
    refused("is a file", out=notes)
    refused("holds other files, such as notes.txt")
    (makefile := tmp_path / "Makefile").write_text("mine")
    refused("has a Makefile that codegen did not write", overwrite=True)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "notes.txt": "mine",
        "Makefile": "mine",
    }

    makefile.unlink()
    codegen("on-grid-transitions", "inv1", tmp_path, overwrite=True)
    refused("already holds generated code")
    (stale := tmp_path / "agent").write_text("built from inv1")
    codegen("on-grid-transitions", "inv2", tmp_path, overwrite=True)
    assert "'inv2'" in (tmp_path / "law.h").read_text()
    assert (notes.read_text(), stale.exists()) == ("mine", False)
