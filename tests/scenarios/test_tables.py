"""Profiles, traces and prices in the shapes that meters, spreadsheets and programs give them."""

import random
import tracemalloc
from datetime import UTC, datetime, time, timedelta, timezone

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import cli, load, on_grid, simulate, unit, write

import kappagrid
from kappagrid.scenarios.advice.general import advice, input_notes

PING = """\
PING h (127.0.0.1) 56(84) bytes of data.
64 bytes from 127.0.0.1: icmp_seq=1 ttl=64 time=20.1 ms
64 bytes from 127.0.0.1: icmp_seq=2 ttl=64 time=35.2 ms
64 bytes from 127.0.0.1: icmp_seq=4 ttl=64 time=8 ms

--- h ping statistics ---
rtt min/avg/max/mdev = 8/21.1/35.2/7.5 ms
"""
NSRDB = """\
Source,Location ID,City,State,Country,Latitude,Longitude,Time Zone,Elevation
NSRDB,1,-,-,-,40.1,-104.9,-7,1600
Year,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature
2020,6,1,10,0,800,851,90,20
2020,6,1,10,30,850,871,95,21
"""
PVGIS = """\
Latitude (decimal degrees):\t44.000
Radiation database:\tPVGIS-SARAH2

Nominal power of the PV system (c-Si) (kWp):\t1.0
time,P,G(i),H_sun
20200101:0810,120.5,160,8.1
20200101:0910,350.1,420,15.0

P: output (W)
G(i): irradiance on the panels (W/m2)
"""
QUARTER = [(0, 0.5), (900, 0.6)]
SECOND = [(0, 0.5), (1, 0.6)]


@pytest.fixture
def read(tmp_path):
    """Gives a scenario that uses a table, as the profile of 1 kW, as a trace or as a price."""

    def scenario(table, use="profile", format=2, **keys):
        if isinstance(table, str):
            (tmp_path / "p.csv").write_text(table, encoding="utf-8")
        source = {"file": str(tmp_path / "p.csv" if isinstance(table, str) else table), **keys}
        section = {
            "profile": {"loads": [load(power=1000, profile=source)]},
            "trace": {"communication": {"trace": source}},
            "price": {"grid": {"bus": "pcc", "price": source}},
        }
        return kappagrid.load(on_grid(format=format, **section[use]))

    return scenario


def points(scenario):
    return np.array(scenario.tables()[0][1])


def near(expected):
    return pytest.approx(np.array(expected, float), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "table",
    [
        "time,delay\ns,ms\n0,20\n1,35\n",
        "t/s,delay/ms\n0,20\n1,35\n",
        "TIME,RTT_MS\n0,20\n1,35\n",
        "# time_s delay_ms\n0.000e+00 2.000e+01\n1.000e+00 3.500e+01\n",
        "# time (s), delay (ms)\n0 20\n1 35\n",
        "time (s) delay (ms)\n0 20\n1 35\n",
        "timeMs,latencyUs\n0,20000\n1000,35000\n",
        "delay in milliseconds;elapsed [sec]\n20;0\n35;1\n",
        "timestamp,time (ms)\n1717200000,20\n1717200001,35\n",
        "time,delay\n0,20 ms\n1,0.035 s\n",
        "timestamp,time (ms)\n2024-06-01 10:00:00,20\n2024-06-01 10:00:01,35\n",
    ],
)
def test_a_trace_in_milliseconds_is_not_read_as_seconds(read, table):
    assert read(table, "trace").communication.trace == [(0, 0.02), (1, 0.035)]


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("hour,load\n0,0.5\n23,0.6\n", {}, [(0, 0.5), (82800, 0.6)]),
        ("time (h),load\n0,0.5\n0.25,0.6\n", {}, QUARTER),
        ("time,load\n5,0.5\n6,0.6\n", {}, [(5, 0.5), (6, 0.6)]),
        ("time,load\n1717200000,0.5\n1717200000.1,0.6\n", {}, [(0, 0.5), (0.1, 0.6)]),
        ("time,load\n1717200000000,0.5\n1717200900000,0.6\n", {}, QUARTER),
        ("timestamp,load\n2024-06-01 00:00:00,0.5\n2024-06-01 00:15:00,0.6\n", {}, QUARTER),
        ("Date,load\n6/1/2024 0:00,0.5\n6/1/2024 0:15,0.6\n", {}, QUARTER),
        ("Date,load\n6/30/24 11:45 PM,0.5\n7/1/24 12:00 AM,0.6\n", {}, QUARTER),
        ("Zeit;Last\n01.06.2024 00:00;0,5\n01.06.2024 00:15;0,6\n", {}, QUARTER),
        ("Date,Time,load\n31-May-2024,23:45,0.5\n31-May-2024,24:00,0.6\n", {}, QUARTER),
        ("Date,Hour,load\n2024-05-31,24,0.5\n2024-06-01,1,0.6\n", {}, [(0, 0.5), (3600, 0.6)]),
        ("time,load\n202405312345,0.5\n202406010000,0.6\n", {}, QUARTER),
        ("date,hour,x\n20240531,23,0.5\n20240602,0,0.6\n", {}, [(0, 0.5), (90000, 0.6)]),
        ("T,time,load\n20,0,0.5\n21,1,0.6\n", {}, SECOND),
        ("time,step\n0,0\n1,1\n", {}, [(0, 0), (1, 1)]),
        ("time,load\n00:00,0.5\n00:15,0.6\n", {}, QUARTER),
        ("time,load\n23:50,0.5\n00:05,0.6\n", {}, QUARTER),
        ("time (mm:ss),load\n00:00,0.5\n15:00,0.6\n", {}, QUARTER),
        (",datetime,pv\n0,2024-06-01 00:00,0.5\n1,2024-06-01 00:15,0.6\n", {}, QUARTER),
        (",0\n0.0,0.5\n0.5,0.6\n", {}, [(0, 0.5), (0.5, 0.6)]),
        (",pv\n0 days 23:45:00,0.5\n1 days 00:00:00,0.6\n", {}, QUARTER),
        ("site,time,pv\nA,0,0.5\nA,1,0.6\n", {"column": "pv"}, SECOND),
        ("Site:,Home\nLatitude,45.0\n\ntime,load\n0,0.5\n1,0.6\nTotal,1.1\n", {}, SECOND),
        ("time,load\n0,0.5\ntime,load\n1,0.6\n", {}, SECOND),
        (NSRDB, {"column": "GHI"}, [(0, 0.8), (1800, 0.85)]),
        (PVGIS, {"column": "P"}, [(0, 0.1205), (3600, 0.3501)]),
        (PVGIS, {"column": "G(i)"}, [(0, 0.16), (3600, 0.42)]),
        ("Month,Day,Hour,pv\n2,28,23,0.5\n3,1,0,0.6\n", {}, [(0, 0.5), (3600, 0.6)]),
        ("time,pv\n2016-01-31 23:45,0.5\n2009-02-01 00:00,0.6\n", {}, QUARTER),
        ("time,power_W\n0,500\n1,600\n", {}, SECOND),
        ("time,load (kW)\n0,0.5\n1,0.6\n", {}, SECOND),
        ("time;P [W]\n0;1.500,0\n1;600\n", {}, [(0, 1.5), (1, 0.6)]),
        ("time,load %\n0,50\n1,60\n", {}, SECOND),
        ("time,GHI (W/m²)\n0,500\n1,600\n", {}, SECOND),
        ("time,x\ns,1\n0,0.5\n1,0.6\n", {}, SECOND),
        ("load\n0,5\n0,6\n", {"every": "15 min", "decimal": "comma"}, QUARTER),
        ("load\n0.5\n\n0.6\n", {"every": "450 s", "gaps": "skip"}, QUARTER),
        ("n,load\n7,0.5\n10,0.6\n", {"every": "5 min"}, QUARTER),
        ("time,E (kWh)\n0,0.125\n900,0.15\n", {"unit": "kW", "scale": 4}, QUARTER),
        ("time,x\n0,0.5\n0.2,n/a\n#N/A,9\n1,0.6\n", {"gaps": "skip"}, SECOND),
        ("time,x\n0,-0.5\n1,0.6\n", {"negative": "zero"}, [(0, 0), (1, 0.6)]),
        ("date,x\n45444,0.5\n45444.010416667,0.6\n", {"time_unit": "d"}, QUARTER),
        ("A,0,0.5,7\nA,1,0.6,7\n", {"time": 2, "column": 3}, SECOND),
        (
            "d,x\n01/02/2024,0.5\n02/02/2024,0.6\n",
            {"date_order": "mdy"},
            [(0, 0.5), (31 * 86400, 0.6)],
        ),
        # In Berlin, 02:00 became 03:00 on 31 March 2024, and 03:00 became 02:00 on 27 October.
        ("t,x\n2024-03-31T01:45+01:00,0.5\n2024-03-31T03:00+02:00,0.6\n", {}, QUARTER),
        ("t,x\n2024-10-27 02:45 CEST,0.5\n2024-10-27 02:00 CET,0.6\n", {}, QUARTER),
        (
            "t,x\n2024-03-31 01:45,0.5\n2024-03-31 03:00,0.6\n",
            {"time_zone": "Europe/Berlin"},
            QUARTER,
        ),
        (
            "t,x\n2024-10-27 02:45,0.5\n2024-10-27 02:00,0.6\n",
            {"time_zone": "Europe/Berlin"},
            QUARTER,
        ),
    ],
)
def test_a_profile_gives_its_right_values(read, table, keys, expected):
    assert points(read(table, **keys)) == near(expected)


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (("2024-06-01 10:00", "2024-06-01 11:00"), "2024-06-01 10:15"),
        (("2024-06-01 10:00", "2024-06-01 11:00"), "10:15"),
        (("2024-06-01 10:00", "2024-06-01 11:00"), "15 min"),
        (("2024-06-01T10:00+02:00", "2024-06-01T11:00+02:00"), "2024-06-01T08:15Z"),
        (("2024-06-01T10:00+02:00", "2024-06-01T11:00+02:00"), datetime(2024, 6, 1, 10, 15)),
        (("10:00", "11:00"), "10:15"),
        ((1717236000, 1717239600), "2024-06-01 10:15"),
        ((1717236000, 1717239600), 1717236900),
        ((-900, 2700), 0),
        ((3600, 7200), "1.25 h"),
    ],
)
def test_start_cuts_a_profile_on_its_line_and_a_trace_on_its_step(read, times, start):
    table = "time,x\n{},0.2\n{},0.6\n".format(*times)
    assert points(read(table, start=start)) == near([(0, 0.3), (2700, 0.6)])
    assert points(trace := read(table, "trace", start=start)) == near([(0, 0.2), (2700, 0.6)])
    assert "1 row before `start` is left out" in " ".join(input_notes(trace))


@pytest.mark.parametrize(
    ("table", "use", "words"),
    [
        ("time (ms),delay (ms)\n0,\n100,20\n", "trace", r"p.csv:2: .*no value"),
        ("seq,time (ms)\n1,20.1\n2,25.2\n", "trace", "no clock column.*`every"),
        ("time,delay\n0,20\n1,35\n", "trace", "reaches 35 as seconds; write its `unit`"),
        ("time,delay (kW)\n0,2\n", "trace", "'kW' is the wrong unit"),
        ("time,load\n0,0.5\n#N/A,0.9\n2,0.7\n", "profile", r"p.csv:3: '#N/A' is not a time"),
        ("time,load\n0,0.5\n1,0.6\n#N/A,0.9\n", "profile", r"p.csv:4: '#N/A' is not a time"),
        ("time,load\n0,3200\n1,4500\n", "profile", "reaches 4500 as a multiplier; .*`unit`"),
        ("Load in kW\ntime,load\n0,0.5\n", "profile", "line 1 speaks of kW; write its `unit`"),
        ("time,load (%)\n0,0.5\n1,0.6\n", "profile", "`unit: pu`"),
        ("time,p_mw\n0,0.5\n", "profile", "`unit: MW`"),
        ("time,load_kWh\n0,0.5\n", "profile", "an energy.*`scale: 4`"),
        ("time,load (hp)\n0,0.5\n", "profile", "'hp' is the wrong unit.*`unit`"),
        ("time,load (100 W)\n0,0.5\n", "profile", "'100 W' is the wrong unit"),
        ("time;P (W)\n0;950\n1;1.200\n", "profile", "`decimal: point`"),
        ('time,P (W)\n0,950\n1,"1,200"\n', "profile", "p.csv:3: .*`decimal: point`"),
        (",pv\n0,0.5\n1,0.6\n", "profile", "counts the rows.*`every"),
        ("ora,pv\n0,0.5\n1,0.6\n", "profile", "`time_unit: s`"),
        ("time (ticks),pv\n0,0.5\n", "profile", "'ticks' is no unit of time.*`time_unit"),
        ("time,pv\n45444,0.5\n45444.5,0.6\n", "profile", "`time_unit: d`"),
        ("time,pv\n2024060100,0.5\n2024060101,0.6\n", "profile", "`date_order: ymd`"),
        ("time,pv\n00:00,0.5\n45:00,0.6\n", "profile", "`time_unit: min`"),
        ("d,x\n01/02/2024,0.5\n02/02/2024,0.6\n", "profile", r"p.csv:3: .*`date_order: dmy`"),
        ("d,x\n2023-02-28,0.5\n2023-02-29,0.6\n", "profile", r"p.csv:3: .*does not exist"),
        ("Year,Month,Day,x\n2023,2,29,0.5\n", "profile", r"p.csv:2: .*no day 29"),
        (
            "t,x\n" + "".join(f"2024-03-31 0{hour}:00,0.5\n" for hour in (0, 1, 3, 4)),
            "profile",
            r"p.csv:4: .*`time_zone",
        ),
        ("t,x\n2024-06-01 10:00Z,1\n2024-06-01 11:00,1\n", "profile", r"p.csv:3: .*no time zone"),
        ('t,x,note\n0,1,"a\n1,0.5,b\n2,0.5,c"\n', "profile", r"p.csv:2: a quote"),
        ("t,x\n0,-2\n", "profile", r"p.csv:2: .*`negative: zero`"),
        ("t,x,unit\n0,0.5,kW\n", "profile", "write `unit: kW`"),
        ("site,t,x\nA,0,1\nB,0,2\nA,1,1\nB,1,2\n", "profile", "several rows have the same time"),
        ("time,min,max\n0,0.5,1\n", "profile", "2 columns of values"),
        ("time,PV 5 kW\n0,0.5\n", "profile", "`unit: pu`, or else `unit: kW`"),
        ("Year,Month,Day,Time,x\n2024,6,1,0,1\n2024,6,1,1,1\n", "profile", "`time_unit: s`"),
        (PING, "profile", "only as a link's `trace`"),
    ],
)
def test_what_could_be_wrong_is_refused_with_its_line_or_the_key_that_settles_it(
    read, table, use, words
):
    with pytest.raises(kappagrid.InputError, match=words):
        read(table, use)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"colum": "x"}, "did you mean 'column'"),
        ({"column": "y"}, "no column 'y'"),
        ({"unit": "ms"}, "`unit: ms` does not fit"),
        ({"sheet": "a"}, "`sheet` has no effect"),
        ({"time_zone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        ({"time_zone": "UTC"}, "`time_zone` has no effect"),
        ({"start": "2024-06-01"}, "it has no dates"),
        ({"start": "3 h"}, "3600 s after its last row"),
        ({"start": 1}, "write `1 h` or `1 s`"),
    ],
)
def test_a_key_that_does_not_fit_the_table_is_refused(read, keys, words):
    with pytest.raises(kappagrid.InputError, match=words):
        read("hour,x\n0,1\n2,0.5\n", **keys)


def test_format_1_keeps_what_the_first_release_read_and_warns(read):
    scenario = read("time,delay\n0,20\n1,35\n", "trace", format=1)
    assert scenario.communication.trace == [(0, 20), (1, 35)]
    assert "write its `unit`" in " ".join(advice(scenario))


@pytest.mark.parametrize(
    "text",
    [
        PING,
        "Pinging h with 32 bytes of data:\n"
        "Reply from 127.0.0.1: bytes=32 time=20.1ms TTL=128\n"
        "Reply from 127.0.0.1: bytes=32 time=35.2ms TTL=128\nRequest timed out.\n"
        "Reply from 127.0.0.1: bytes=32 time=8ms TTL=128\n    Minimum = 8ms, Maximum = 35ms\n",
    ],
)
def test_ping_gives_half_the_round_trip_once_a_second(read, text):
    scenario = read(text, "trace")
    assert scenario.communication.trace == [(0, 0.01005), (1, 0.0176), (3, 0.004)]
    said = " ".join(input_notes(scenario))
    assert ("half the round trip" in said, "1 of its pings had no answer" in said) == (True, True)


@pytest.mark.parametrize("header", ["price (EUR/MWh)", "price_usd_per_mwh", "$/MWh"])
def test_a_price_is_for_a_kilowatt_hour_and_may_be_negative(read, header):
    assert read(f"hour,{header}\n0,80\n1,-5\n", "price").grid.price == [(0, 0.08), (3600, -0.005)]


def test_no_row_is_left_out_without_a_word(read):
    table = "Roof\ntime,x\n1717200000,0.5\n#1717200001,1\n1717200002,\n1717200003,1\nMean,0.7\n"
    assert [note.partition(": ")[2] for note in input_notes(read(table, gaps="skip"))] == [
        "line 1 is left out, as text above the data",
        "line 4 is left out, as a comment",
        "line 7 is left out, as text below the data",
        "its times are s since 1970, and are counted from its first row",
        "line 5 is left out, as a row with no value",
    ]


@pytest.mark.parametrize("bad", ["#N/A,0.5", "1200,", "1200,0,5", "12,0.5", "1200,inf"])
def test_a_bad_row_deep_in_a_long_table_is_named(read, bad):
    rows = [bad if t == 1200 else f"{t},0.5" for t in range(3000)]
    with pytest.raises(kappagrid.InputError, match=r"p.csv:1202: "):
        read("time,x\n" + "\n".join(rows))


def test_a_workbook_gives_what_its_cells_show(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the meter"])
    dated, clocked = book.create_sheet("June"), book.create_sheet("Day")
    for row in (["Roof"], [], [None, "Time", "PV %"], [None, datetime(2024, 6, 1), 0.5]):
        dated.append(row)
    dated.append([None, datetime(2024, 6, 1, 0, 15), 0.6])
    dated["C4"].number_format = dated["C5"].number_format = "0%"
    book.save(path := tmp_path / "p.xlsx")
    assert points(read(path)) == near(QUARTER)
    for row in (["Time", "kW"], [time(23, 45), 0.5], [timedelta(hours=24), 0.6]):
        clocked.append(row)
    book.save(path)
    assert points(read(path, sheet="day")) == near(QUARTER)
    with pytest.raises(kappagrid.InputError, match=r"June, Day all have numbers; .*`sheet"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(kappagrid.InputError, match=r"no readable .xlsx"):
        read(path)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-27 00:45", periods=2, freq="15min", tz="UTC").tz_convert("CET"),
        pd.date_range("2024-06-01", periods=2, freq="15min", name="stamp"),
        pd.to_timedelta([0, 15], unit="min"),
        pd.Index([0, 15], name="time_min"),
    ],
)
def test_parquet_from_pandas_keeps_its_index_as_the_time(read, tmp_path, index):
    frame = pd.DataFrame({"site": "A", "load_kW": np.array([0.5, 0.6], np.float32)}, index)
    frame.to_parquet(path := tmp_path / "p.parquet")
    assert points(read(path)) == near(QUARTER)


def test_a_profile_in_watts_is_drawn_whatever_the_nominal_power(tmp_path):
    (path := tmp_path / "p.csv").write_text("time,load (kW)\n0,3.2\n0.1,3.2\n0.15,1.5\n")
    for keys in ({"power": 10}, {"power": [1e4] * 3}, {"resistance": 3}, {}):
        result = simulate(on_grid(loads=[load(profile=str(path), **keys)], duration=0.25))
        drawn = [result.at("grid.p", t) for t in (0.09, 0.25)]
        assert drawn == pytest.approx([3200, 1500], rel=2e-3)
    pv = kappagrid.load(on_grid(unit(pv={"profile": [[0, "4 kW"], [1, "1 kW"]]}))).inverters[0].pv
    assert [pv.power * value for _, value in pv.profile] == [4000, 1000]
    with pytest.raises(kappagrid.InputError, match="the load draws none"):
        kappagrid.load(on_grid(loads=[load(inductance=0.1, profile=str(path))]))


def test_check_says_how_each_table_was_read_and_that_two_are_out_of_step(tmp_path):
    (tmp_path / "a.csv").write_text("Zeit;Last [kW]\n01.06.2024 00:00;3,2\n01.06.2024 00:15;4\n")
    (tmp_path / "b.csv").write_text("time,x\n2024-06-01 06:00,1\n2024-06-01 07:00,0.5\n")
    loads = [load(name, power=900, profile=f"{name[0]}.csv") for name in ("a1", "a2", "b")]
    lines = cli("check", write(tmp_path / "s.json", on_grid(loads=loads))).stdout.splitlines()
    assert lines[0] == (
        "table: a.csv, for loads.a1.profile and 1 more: time from column 'Zeit' (dates from "
        "2024-06-01 00:00:00), values from column 'Last [kW]' (in kW, decimal commas); "
        "2 rows from 0 to 900 s, with 3200 to 4000 W"
    )
    assert "give both the same `start`" in lines[2]


def test_a_long_table_takes_little_more_memory_than_its_numbers(read):
    rows = 50_000
    table = "time,x\n" + "".join(f"{t},0.{t % 997}\n" for t in range(rows))
    read("time,x\n0,1\n")
    tracemalloc.start()
    scenario = read(table)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert scenario.loads[0].profile[-1] == (rows - 1, 0.149)
    # Two floats take 16 bytes in arrays, and 112 as a pair in a list.
    assert (kept < 24 * rows + len(table), peak < 90 * rows + len(table)) == (True, True)


def spelt_at_random(draw, seconds, watts):
    """One profile as a file's text, and whether that leaves something open."""
    first = datetime(2024, draw.randint(5, 8), draw.randint(1, 28), draw.randint(0, 23))
    delimiter = draw.choice(",;\t|")
    has_comma = delimiter != "," and draw.random() < 0.5

    def number(value):
        return f"{value:.12g}".replace(".", "," if has_comma else ".")

    def dated(*forms):
        return [[f"{first + timedelta(seconds=t):{form}}" for form in forms] for t in seconds]

    def titled(name, symbols):
        form = draw.choice(["{} ({})", "{} [{}]", "{}/{}", "{}_{}", "{} in {}", "{} {}", None])
        return (form.format(name, draw.choice(symbols)), "") if form else (name, symbols[0])

    per, symbols = draw.choice(
        [(1, ["s", "sec"]), (1e-3, ["ms", "msec"]), (60, ["min", "minutes"]), (3600, ["h", "hr"])]
    )
    zone = timezone(timedelta(minutes=draw.randrange(-600, 600, 30)))
    instants = [first.replace(tzinfo=UTC) + timedelta(seconds=t) for t in seconds]
    slashed = draw.choice(["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M:%S"])
    form = draw.choice(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%d %b %Y %H:%M", "%Y%m%d:%H%M"])
    factor = draw.choice([1, 1000, 10**9])
    parts = [(name, "") for name in ("Year", "Month", "Day", "Hour", "Minute")]
    names, times = draw.choice(
        [
            (
                [titled(draw.choice(["t", "time", "Zeit"]), symbols)],
                [[number(t / per)] for t in seconds],
            ),
            ([("timestamp", "")], [[str(int(moment.timestamp()) * factor)] for moment in instants]),
            ([("", "")], [[moment.astimezone(zone).isoformat()] for moment in instants]),
            ([("Date", "")], dated(form)),
            ([("Date", "")], ambiguous := dated(slashed)),
            ([("Date", ""), ("Time", "")], dated("%Y/%m/%d", "%H:%M")),
            ([("time", "")], dated("%H:%M:%S")),
            (parts, dated(*["%Y", "%m", "%d", "%H", "%M"])),
        ]
    )
    size, symbols = draw.choice(
        [
            (1, ["W", "watts"]),
            (1e3, ["kW", "kilowatts"]),
            (1e6, ["MW"]),
            (10, ["%", "percent"]),
            (1, ["W/m2", "W/m²", "W m-2"]),
            (1e3, ["pu", "p.u."]),
        ]
    )
    is_bare = size <= 10 and draw.random() < 0.2
    value = ("load", "") if is_bare else titled(draw.choice(["P", "load", "PV output"]), symbols)
    columns = [[*heading, *(row[n] for row in times)] for n, heading in enumerate(names)]
    columns.insert(draw.choice([0, len(columns)]), [*value, *(number(w / size) for w in watts)])
    if draw.random() < 0.3:
        columns.insert(0, ["site", "", *["north"] * len(watts)])
    if draw.random() < 0.3:
        columns.insert(0, ["", "", *map(str, range(len(watts)))])
    case, quote = draw.choice([str, str.upper]), draw.choice(["{}", '"{}"', " {}"])
    lines = [
        delimiter.join(quote.format(cell) for cell in row) for row in zip(*columns, strict=True)
    ]
    above = draw.choice([[], ["Export"], [f"Latitude{delimiter}45", ""], ["# logger 7"]])
    below = draw.choice([[], ["", "End of report"], [""]])
    text = draw.choice(["\n", "\r\n"]).join([*above, case(lines[0]), *lines[1:], *below])
    causes = ["`unit`"] * is_bare + ["`date_order"] * (times is ambiguous)
    return text, causes + ["`decimal"] * (delimiter != ",")


def test_one_profile_in_random_spellings_is_read_back_or_refused_with_the_cause(read):
    draw, seconds, watts = (
        random.Random(17),
        [0, 900, 2700, 18000, 36900],
        [0, 512.5, 1250, 75, 990],
    )
    refused = 0
    for _ in range(400):
        text, causes = spelt_at_random(draw, seconds, watts)
        try:
            found = points(read(text))
        except kappagrid.InputError as error:
            assert any(cause in str(error) for cause in causes), text
            refused += 1
        else:
            assert found == near(np.c_[seconds, np.array(watts) / 1000]), text
    assert 0 < refused < 80
