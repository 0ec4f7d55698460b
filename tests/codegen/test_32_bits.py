"""The controller where `double` has 32 bits, as on many DSPs."""

import subprocess

import pytest
from helpers import V0, island, program, unit
from laws.swing import Swing

import kappagrid
from kappagrid.codegen import folder as code

H, A_DAY = 20e-6, 4_320_000_000
NARROW = """
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#undef DBL_MANT_DIG
#define DBL_MANT_DIG 24
#define double float
"""
FIRMWARE = r"""
#include "controller.h"

enum { PERIOD = 2500 }; /* three cycles */
static kg_sample wave[PERIOD];
static kg_controller c;
static kg_reply reply;

static void step(float size)
{
    kg_sample sample = wave[c.step % PERIOD];
    sample.v_c = kg_make(size * sample.v_c.re, size * sample.v_c.im);
    kg_step(&c, &sample, &reply);
}

static long until_running(int running, float size)
{
    long count = 0;
    for (; reply.running != running && count < 100000; count++)
        step(size);
    return count;
}

int main(void)
{
    for (int n = 0; n < PERIOD; n++) { /* Both have a negative sequence. */
        const float angle = 6.2831853f * (float)(3 * n % PERIOD) / PERIOD;
        wave[n].v_c = kg_make(1.04f * KG_V0 * cosf(angle), 0.96f * KG_V0 * sinf(angle));
        wave[n].i_g = kg_make(13 * cosf(angle), 7 * sinf(angle));
        wave[n].connected = 1;
    }
    const kg_start start = {1, 0, {0, 0}, 0, 0, 0};
    kg_command command = kg_empty_command();
    command.p = 4000;
    command.ramp = 400;
    kg_init(&c);
    kg_take_over(&c, &start, &wave[0], FIRST);
    kg_apply(&c, &command);
    while (c.step < FIRST + SAMPLES)
        step(1);
    printf("%.9g ", c.law.power.re);
    for (int n = 0; n < PERIOD; n++) {
        step(1);
        printf("%.9g ", c.averages.mean.power.re);
    }
    printf("%ld ", until_running(0, 0.3f));
    printf("%d ", reply.halted_by);
    printf("%ld", until_running(1, 1));
    return 0;
}
"""


def compile_narrow(out, *flags):
    (out / "narrow.h").write_text(NARROW)
    command = [program("gcc"), "-std=c99", "-fsingle-precision-constant", "-include", "narrow.h"]
    return subprocess.run([*command, *flags], cwd=out, capture_output=True, text=True)


@pytest.mark.parametrize(("first", "samples"), [(0, 2**24 + 500_000), (A_DAY, 100_000)])
def test_means_ramps_trips_and_restarts_stay_right_as_time_passes(bench, first, samples):
    """A float counts only to 2^24, and a day has more than 2^32 samples."""
    inverter = unit(control={"type": "stateless"}, protection={"reconnect_after": 0.5})
    out = bench(island(inverter, step=H, start="black")).generate("inv")
    (out / "main.c").write_text(FIRMWARE)
    files = [file for file in out.glob("*.c") if not file.name.startswith("agent")]
    done = compile_narrow(out, "-O1", f"-DFIRST={first}LL", f"-DSAMPLES={samples}", *files, "-lm")
    assert done.returncode == 0, done.stderr
    printed = subprocess.check_output([out / "a.out"]).split()
    setpoint, *means, to_trip, cause, to_restart = map(float, printed)

    assert setpoint == pytest.approx(4000 * (samples - 1) * H / 400, abs=2e-3)
    assert means == pytest.approx([1.5 * V0 * (1 * 10 + 0.04 * 3)] * len(means), rel=1e-5)
    assert (0.16 - 1 / 60 < to_trip * H <= 0.16, cause) == (True, 6)
    assert 0.5 < to_restart * H < 0.55


def test_what_cannot_be_right_in_32_bits_does_not_compile(tmp_path):
    class Metered(Swing):
        states = Swing.states | {"seconds": 0.0}

        def step(self, x, now):
            x.seconds += self.unit.h
            return super().step(x, now)

    scenario = kappagrid.load(island(unit(control={"type": "metered"})), laws={"metered": Metered})
    code.write(tmp_path, code.sources(scenario, scenario.inverters[0], []), overwrite=False)

    def errors(*flags):
        return compile_narrow(tmp_path, "-fsyntax-only", *flags).stderr

    assert "stop growing in 32 bits (seconds)" in errors("law.c")
    assert errors("-DKG_ALLOW_COUNTERS", "law.c") == ""
    assert "the link to the plant carries 64-bit doubles" in errors("agent.c")
