"""Files as people save and type them mean the same as clean ones."""

import codecs
import json
import math
import warnings

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import kappagrid
from kappagrid.cli.main import _warn
from kappagrid.interop.schemas import json_schema
from kappagrid.scenarios import units
from kappagrid.scenarios.files.document import dump_yaml
from kappagrid.scenarios.files.text import decode
from kappagrid.scenarios.loader import bundled

CLEAN = """\
format: 1
duration: 1
step: 0.00002
system: {voltage: 120, frequency: 60}
buses: [Süd]
grid: {bus: Süd, resistance: 0.001}
loads:
  - {name: load, bus: Süd, power: 2000}
inverters:
  - name: inv
    bus: Süd
    rating: 5000
    mode: gfm
"""
TOML = """\
format = 1
duration = 1
buses = ["Süd"]
system = {voltage = 120, frequency = "60 Hz"}
[grid]
bus = "Süd"
resistance = 1e-3
[[loads]]
name = "load"
bus = "Süd"
power = 2000
[[inverters]]
name = "inv"
bus = "Süd"
rating = 5000
mode = "gfm"
"""


def read(tmp_path, content, name="s.yaml"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return kappagrid.load(tmp_path / name)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r")),
        *(CLEAN.replace("gfm", mode) for mode in ("GFM", "Gfm", "' gfm '")),
        *(
            CLEAN.replace("0.00002", step)
            for step in (
                "20e-6",
                "2E-5",
                "20us",
                "20 µs",
                "20 μs",
                "20\N{NO-BREAK SPACE}us",
                "0.02 ms",
            )
        ),
        *(
            CLEAN.replace("0.001", ohms)
            for ohms in ("1 mΩ", "1 m\N{OHM SIGN}", "1mOhm", "1e-3 ohms")
        ),
        *(CLEAN.replace("5000", rating) for rating in ("5 kVA", "5KVA", "5_000", "0.005 MVA")),
        CLEAN.replace("[Süd]", "[Su\N{COMBINING DIAERESIS}d]"),
        f"---\n{CLEAN}events:\n...\n",
    ],
)
def test_every_way_of_saving_and_typing_gives_the_same_scenario(tmp_path, content):
    assert read(tmp_path, content).data() == read(tmp_path, CLEAN).data()


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", ["t,x°\nµ0,1Ä×ÖÜßñ\n", "Zeit;Wert€\n0;1\n0,5;0,25\n"])
def test_a_tiny_file_with_many_symbols_is_read_as_it_was_written(text, encoding):
    assert decode(text.encode(encoding), "p.csv") == text


def test_a_code_page_is_not_guessed_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        read(tmp_path, CLEAN.encode("cp1252"))


def test_the_command_line_gives_a_warning_once_however_often_a_file_is_read(tmp_path, capsys):
    for _ in range(2):
        with warnings.catch_warnings(action="default"):
            warnings.showwarning = _warn
            read(tmp_path, CLEAN.encode("cp1252"))
    assert capsys.readouterr().err.count("Windows-1252") == 1


def test_json_and_toml_have_the_same_keys(tmp_path):
    expected = read(tmp_path, CLEAN).data()
    assert (
        read(tmp_path, json.dumps(yaml.safe_load(CLEAN), indent="\t"), "s.json").data() == expected
    )
    assert read(tmp_path, TOML, "s.toml").data() == expected
    with pytest.raises(
        kappagrid.InputError, match=r"s.toml:15: inverters.inv.rating: 'V' is the wrong unit"
    ):
        read(tmp_path, TOML.replace("5000", '"5 V"'), "s.toml")


@pytest.mark.parametrize("name", ["1", "no", "on", "007", "1e3", "1.10", "2026-01-01", "12:30"])
def test_a_name_is_the_text_that_was_typed_and_survives_saving(tmp_path, name):
    scenario = read(tmp_path, CLEAN.replace("Süd", name))
    assert scenario.buses[0].name == name
    assert read(tmp_path, dump_yaml(scenario.data())).data() == scenario.data()


@given(st.floats(1e-20, 1e20), st.sampled_from([("m", -3), ("u", -6), ("k", 3)]))
def test_a_prefix_gives_the_same_bits_as_an_exponent(value, prefix):
    assert units.parse(f"{value:.30f} {prefix[0]}V", "V") == float(f"{value:.30f}e{prefix[1]}")


def test_frequencies_and_angles_convert():
    assert units.parse("10 Hz", "rad/s") == pytest.approx(20 * math.pi)
    assert units.parse("30°", "rad") == pytest.approx(math.pi / 6)
    assert units.parse("10 kWh", "J") == 3.6e7


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("1,5 mH", "H"),
        ("1.000,5", "W"),
        ("5 000", "W"),
        ("20 MS", "s"),
        ("5 mw", "W"),
        ("1 MOHM", "ohm"),
        ("10 mbps", "bit/s"),
        ("10 kBps", "bit/s"),
    ],
)
def test_an_ambiguous_quantity_is_refused(text, unit):
    with pytest.raises(ValueError, match="ambiguous"):
        units.parse(text, unit)


@pytest.mark.parametrize(
    "table",
    [
        "0,1\n0.5,0.25\n",
        "t,x\r\n0,1\r\n0.5,0.25\r\n",
        "\ufeffZeit;Wert\n0;1\n0,5;0,25\n",
        'Measured on the roof\n\ntime,value,\n\n0,1,\n,,\n"0.5", 0.25,\n\n',
        "sep=;\ntime (ms);share (%)\n0;100\n500;25\n",
        "t\tx\n0\t1\n0,5\t0,25\n".encode("utf-16"),
        't,x\n0,1\n"0,5","0,25"\n',
        "time\uff08ms\uff09,x\n0,1\n500,0.25\n".encode(),
        "ÄÖÜß,×°ñ\n0,1\n0.5,0.25\n".encode(),
        "value,time\n1,0\n0.25,0.5\n",
        "# comment\n0 1\n0.5   0.25\n",
    ],
)
def test_every_way_of_saving_a_table_gives_the_same_profile(tmp_path, table):
    (tmp_path / "p.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    assert read(tmp_path, CLEAN.replace("2000}", "2000, profile: p.csv}")).loads[0].profile == [
        (0, 1),
        (0.5, 0.25),
    ]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("t,x\n0,1\n0,5,0,25\n", r"p.csv:3: .*semicolons"),
        ("t;x\n0.5;1\n1;1,5\n", r"p.csv:3: a comma here may mark decimals or thousands"),
        ("t,a,b\n0,1,2\n", r"2 columns of values \(a, b\); name one"),
        ("t,x\n0,1\n1,\n", r"p.csv:3: column 'x': this row has no value"),
        ("t,x\n0,1\n1,n/a\n", r"p.csv:3: column 'x': 'n/a' is not a number"),
        ("t,x\n1,1\n0,1\n", r"p.csv:3: time falls"),
        ("t,x (kV)\n0,1\n", "'kV' is the wrong unit"),
        ("t,x\nNaN,1\n1,2\n", r"p.csv:2: 'NaN' is not a time"),
        ("t,x\n0,\n1,2\n", r"p.csv:2: column 'x': this row has no value"),
        ("t,x\n", "no rows of numbers"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, table, words):
    (tmp_path / "p.csv").write_text(table)
    with pytest.raises(kappagrid.InputError, match=words):
        read(tmp_path, CLEAN.replace("2000}", "2000, profile: p.csv}"))


def test_all_mistakes_come_at_once_with_file_line_key_and_fix(tmp_path):
    text = CLEAN.replace("0.001", "1 mH").replace(
        "bus: Süd, power: 2000", "bus: Sud, power: 2000, connected: 0.6"
    )
    text += (
        "    ratng: 1\n    mode: gfl\n  - {name: load, bus: Süd, rating: 1}\nevents:\n  - {at: "
        "2 s, open: grid}\n"
    )
    with pytest.raises(kappagrid.InputError) as caught:
        read(tmp_path, text)
    assert str(caught.value).replace(str(tmp_path), "").splitlines() == [
        "/s.yaml:6: grid.resistance: 'mH' is the wrong unit: this value is in ohm, as in 1.5 ohm",
        "/s.yaml:8: loads.load.connected: write true or false, not '0.6'",
        "/s.yaml:8: loads.load.bus: there is no bus 'Sud'; did you mean 'Süd'?",
        "/s.yaml:14: inverters.inv.ratng: unknown key; did you mean 'rating'?",
        "/s.yaml:15: inverters.inv.mode: this key is also on line 13; keep one",
        "/s.yaml:16: inverters.load.name: 'load' is already a name in loads; rename one",
        "/s.yaml:18: events.0.at: 2 s is after the end at 1 s; move it or raise `duration`",
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.001}", "0,001}", "write numbers with a decimal point"),
        ("power: 2000", "power:2000", "put a space after the colon"),
        ("    mode", "\tmode", "indent with spaces"),
        ("format: 1", "format: 3", "upgrade kappagrid"),
        (
            "0.00002",
            "0.00003\nrecord: {every: 1 ms}",
            "1 ms is not a whole number of steps of 30 us; try 990 us",
        ),
        ("duration: 1", "duration: .inf", "not a number"),
        ("duration: 1", "duration: 1e7", "record less often"),
        ("mode: gfm", "control: {type: dropp}", "did you mean 'droop'?"),
        ("mode: gfm", "control: {type: droop, p_drop: 1}", "did you mean 'p_droop'"),
        ("mode: gfm", "setpoint: {id: 5000}", "times the rating; check its unit"),
        ("format: 1", "events: [{at: 0, opne: grid}]", "exactly one of the keys"),
        ("format: 1", "events: [{at: 0, set: grid, voltage: 120}]", "in per unit"),
        ("format: 1", "events: [{at: 0, set: grid, phase_jump: 30}]", "30 deg"),
        ("format: 1", "name: !!python/object/apply:os.getpid []", "plain data"),
        ("format: 1", "x: " + "[" * 50 + "]" * 50, "deeper than the limit"),
        (
            "format: 1",
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(9)),
            "aliases pass the limit",
        ),
        ("format: 1", "a: &a [*a]", "no &a is complete"),
        ("format: 1", "#" * 50_000_001, "larger than the limit of 50 MB"),
        ("inverters:", "inverters:\n" + "  - {}\n" * 10_001, "the most allowed is 10000"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_or_an_excess_is_named(tmp_path, old, new, words):
    with pytest.raises(kappagrid.InputError) as caught:
        read(tmp_path, CLEAN.replace(old, new))
    assert words in str(caught.value)


@given(
    st.integers(0, len(CLEAN)), st.integers(0, 6), st.text("[]{}:,-&*!?|#'\" \n0e.x", max_size=4)
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, at, cut, inserted):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*it has no `format`")
        try:
            assert (
                read(
                    tmp_path_factory.getbasetemp(), CLEAN[:at] + inserted + CLEAN[at + cut :]
                ).duration
                > 0
            )
        except kappagrid.InputError as error:
            assert "s.yaml" in str(error)


def test_a_change_works_its_defaults_out_anew(tmp_path):
    larger = kappagrid.load(read(tmp_path, CLEAN), {"inverters.*.rating": "10 kVA"}).inverters[0]
    assert (
        larger.filter.inductance,
        larger.filter.capacitance,
        larger.support.kappa_theta,
    ) == pytest.approx((0.5e-3, 30e-6, 0.1))


@pytest.fixture(scope="module")
def validator():
    kind = jsonschema.validators.validator_for(schema := json_schema("scenario"))
    kind.check_schema(schema)
    return kind(schema)


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_meets_the_schema_and_survives_saving(tmp_path, validator, name):
    scenario = kappagrid.load(name)
    assert (scenario.name, bool(scenario.description)) == (name, True)
    assert read(tmp_path, dump_yaml(scenario.data())).fingerprint() == scenario.fingerprint()
    for data in (yaml.safe_load(bundled()[name].read_text(encoding="utf-8")), scenario.data()):
        validator.validate(data)
