"""A .dss file is a script: what it may do, and what a user hears when it fails."""

import os
import signal
import sys

import pytest
from helpers import cli
from interop.opendss.reference import imported

import kappagrid
from kappagrid.errors import InputError
from kappagrid.interop.importing.opendss import reader

CIRCUIT = "New Circuit.c basekv=11\nNew Line.l bus1=sourcebus bus2=b\nNew Load.l bus1=b kv=11\n"


def test_an_import_leaves_nothing_beside_the_users_files(tmp_path):
    (folder := tmp_path / "my feeder" / "Data").mkdir(parents=True)
    (folder / "shape.csv").write_text("1\n0.5\n")
    (folder / "Net.DSS").write_text(
        f"{CIRCUIT}New Loadshape.s npts=2 interval=1 mult=(file=SHAPE.csv) action=dblsave\n"
        "New Loadshape.t npts=2 interval=1 csvfile=shape.csv\nEdit Load.l daily=s\n"
        "New Energymeter.m Line.l 1\nNew Generator.g bus1=b kv=11 kw=5 debugtrace=yes\n"
    )
    (folder.parent / "master.dss").write_text(
        "/* a comment\nNew Nonsense.x */\nvar @net=data\\net.dss\nCompile @net ! and another\n"
        f'Set datapath="{folder}" demandinterval=true\nSolve mode=daily number=2\nCloseDI\n'
        f'Export voltages\nexp currents "{folder / "currents.csv"}"\nSave circuit\nShow losses\n'
        "DOScmd echo > made\n"
    )
    before = set(tmp_path.rglob("*"))
    done = cli("import", "my feeder/master.dss", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert set(tmp_path.rglob("*")) - before == {tmp_path / "master.yaml"}
    for words in ("Checked against OpenDSS", "closedi, export, save and 2 more", "load-l: shapes"):
        assert words in done.stdout
    assert kappagrid.load(tmp_path / "master.yaml").part("load-l").power == 10e3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CIRCUIT + "New Line.m bus1=b bus2=c linecode=none_such", r"bad\.dss:4: .*none_such"),
        (CIRCUIT + "\nNew Load.m bus1=b kw=lots", r"bad\.dss:5: "),
        (CIRCUIT + "Frobnicate", r"bad\.dss:4: Unknown Command"),
        ("Redirect inner.dss", r"inner\.dss:2: there is no file 'lost.dss'"),
        ("Redirect bad.dss", r"bad\.dss:1: 'bad.dss' includes itself"),
        (
            CIRCUIT + "New Generator.g bus1=b usermodel=own.dll",
            r"bad\.dss:4: `usermodel` would run",
        ),
        (CIRCUIT + "Vsource.source.frequency=50", "Set DefaultBaseFrequency=50"),
        (CIRCUIT + "New Reactor.r bus1=b bus2=c r=0 x=0", "reactor.r has a rating or an impedance"),
        (CIRCUIT + "New Vsource.v bus1=c bus2=b", "Vsource.v lies between two buses"),
        ("! nothing", "has no `New Circuit`"),
        ("PK\x03\x04\x00 an archive", "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(text, words, tmp_path):
    (tmp_path / "inner.dss").write_text("Clear\nRedirect lost.dss")
    (tmp_path / "bad.dss").write_text(text)
    with pytest.raises(InputError, match=words):
        imported(tmp_path / "bad.dss", tmp_path)
    assert not (tmp_path / "imported.yaml").exists()


@pytest.mark.parametrize(
    ("ending", "limit", "words"),
    [
        (f"kill -{signal.SIGKILL.value} $$", 60, "feeder.dss:7: OpenDSS crashed"),
        ("exec sleep 60", 0.2, "OpenDSS was still here after 0.2 s"),
    ],
)
def test_an_engine_that_dies_or_hangs_gives_an_error(ending, limit, words, tmp_path, monkeypatch):
    (stand_in := tmp_path / "engine").write_text(
        f"#!/bin/sh\necho feeder.dss:7 >place.txt\n{ending}"
    )
    os.chmod(stand_in, 0o755)
    monkeypatch.setattr(sys, "executable", str(stand_in))
    monkeypatch.setattr(reader, "TIME_LIMIT", limit)
    (tmp_path / "feeder.dss").write_text(CIRCUIT)
    with pytest.raises(InputError, match=words):
        reader.read_feeder(str(tmp_path / "feeder.dss"), False)
