"""Exports of real services, in which a number is easily misread."""

import numpy as np
import pytest
from helpers import load, on_grid

import kappagrid
from kappagrid.scenarios.advice.general import advice


@pytest.fixture
def read(tmp_path):
    """Gives a scenario with a load for each table, or with the one table as a price.

    A load is of 1 kW, so its multipliers are its power in kW.
    """

    def scenario(*tables, is_price=False, format=2, **keys):
        sources = []
        for n, text in enumerate(tables):
            (path := tmp_path / f"{n}.csv").write_text(text, encoding="utf-8")
            sources.append({"file": str(path), **keys})
        if is_price:
            return kappagrid.load(on_grid(format=format, grid={"bus": "pcc", "price": sources[0]}))
        loads = [
            {**load(power=1000, profile=profile), "name": f"l{n}"}
            for n, profile in enumerate(sources)
        ]
        return kappagrid.load(on_grid(format=format, loads=loads))

    return scenario


def values(scenario):
    return np.array(scenario.tables()[0][1])[:, 1].tolist()


@pytest.mark.parametrize(
    "unit", ["öre/kWh", "øre/kWh", "Rp./kWh", "cts/kWh", "c€/kWh", "pence/kWh"]
)
def test_a_hundredth_of_any_currency_is_a_hundredth(read, unit):
    assert values(read(f"time;Tarif [{unit}]\n0;42\n60;80\n", is_price=True)) == [0.42, 0.8]
    assert values(read("time;Tarif\n0;42\n60;80\n", is_price=True, unit=unit)) == [0.42, 0.8]


def test_a_market_price_with_no_unit_is_not_taken_for_that_of_a_kwh(read):
    table = "time,LMP\n0,45\n3600,85\n"
    with pytest.raises(kappagrid.InputError, match="has no unit, and reaches 85"):
        read(table, is_price=True)
    assert values(read(table, is_price=True, unit="EUR/MWh")) == [0.045, 0.085]
    assert values(read(table, is_price=True, format=1)) == [45, 85]


def hourly(heading, zone=""):
    """Each row has its hour as its power in kW."""
    return f"{heading};P (kW)\n" + "".join(
        f"2024-06-01 {n:02}:00{zone};{n}\n" for n in range(1, 16)
    )


@pytest.mark.parametrize(
    ("heading", "keys", "hour"),
    [
        ("time (UTC)", {"start": "12:00", "time_zone": "Europe/Berlin"}, 12 - 2),
        ("HourUTC time", {"start": "2024-06-01T12:00+02:00"}, 12 - 2),
        ("Date Time, GMT-05:00", {"start": "2024-06-01T12:00Z"}, 12 - 5),
        ("Time (GMT/BST)", {"start": "2024-06-01T12:00Z", "time_zone": "Europe/London"}, 12 + 1),
    ],
)
def test_a_zone_in_the_heading_is_that_of_the_dates(read, heading, keys, hour):
    assert values(read(hourly(heading), **keys))[0] == hour


@pytest.mark.parametrize("local", ["+02:00", ""])
def test_one_start_on_two_clocks_gets_a_warning(read, local):
    tables = hourly("time", "Z"), hourly("time", local)
    (warning,) = advice(read(*tables, start="12:00"))
    assert "`start` is 12:00:00 in UTC for" in warning
    corrected = read(*tables, start="12:00", time_zone="Europe/Berlin")
    assert advice(corrected) == []
    assert [series.at(0) for _, series in corrected.tables()] == [10, 12]
    assert "0 s at 2024-06-01 12:00:00 UTC+02:00" in corrected.tables()[0][1].provenance.summary


def test_a_code_for_no_value_is_a_gap_and_not_darkness(read):
    table = "time,ghi\n0,500\n60,-999\n120,700\n180,-2\n"
    with pytest.raises(kappagrid.InputError, match="'-999' seems to stand for no value"):
        read(table, negative="zero")
    assert values(read(table, negative="zero", gaps="skip")) == [0.5, 0.7, 0]
    spike = "time,P (kW)\n0,5\n60,9999\n120,7\n"
    assert "on line 3, '9999' seems" in advice(read(spike))[0]
    assert values(read(spike, gaps="skip")) == [5, 7]
    assert values(read("time,P (W)\n0,-800\n60,-999\n", scale=-1)) == [0.8, 0.999]
    assert advice(read("time,P (W)\n0,8000\n60,9999\n")) == []


def test_a_hole_in_a_meter_s_rows_is_noted(read):
    table = "time,P (kW)\n" + "".join(f"2024-06-01 {n:02}:00,1\n" for n in (0, 1, 2, 3, 9, 10))
    (note,) = read(table).tables()[0][1].provenance.notes
    assert f"none between {3 * 3600} and {9 * 3600} s" in note


@pytest.mark.parametrize("times", ["0000 0015 0030", "930 945 1000", "95930 100000 100030"])
def test_clock_times_with_no_colon_do_not_pass_for_seconds(read, times):
    table = "time,load\n" + "".join(f"{time},1\n" for time in times.split())
    with pytest.raises(kappagrid.InputError, match="clock times with no colon"):
        read(table)
    assert read(table, format=1).tables()[0][1].times.tolist() == [*map(int, times.split())]
    assert len(values(read("time,load\n0,1\n100,1\n200,1\n"))) == 3


OPEN_METEO = """\
latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
52.52,13.41,38.0,7200,Europe/Berlin,CEST

time,shortwave_radiation (W/m²)
2024-06-01T10:00,500.0
2024-06-01T11:00,700.0
"""
TOA5 = """\
"TOA5","CR1000","x"
"TIMESTAMP","RECORD","Slr_Avg"
"TS","RN","kW/m^2"
"","","Avg"
"2024-06-01 10:00:00",0,0.5
"2024-06-01 10:01:00",1,0.7
"""


@pytest.mark.parametrize("table", [OPEN_METEO, TOA5], ids=["open-meteo", "toa5"])
def test_the_header_is_found_among_rows_that_also_speak_of_time(read, table):
    assert values(read(table)) == [0.5, 0.7]


def test_a_message_gives_a_fix_that_works(read):
    with pytest.raises(kappagrid.InputError, match=r'column: "P \[kW\]"}'):
        read("time,P [kW],U [V]\n0,1,230\n1,2,231\n")
    with pytest.raises(kappagrid.InputError, match="write it as 24:00"):
        read("Datum;Zeit;P [kW]\n01.06.2024;23:45;1\n01.06.2024;00:00;2\n")
    assert "no row after its `start`" in advice(read(hourly("time"), start="15:00"))[0]


@pytest.mark.parametrize(
    "form",
    [
        "10:{0}-10:{1}",
        "10:{0} - 10:{1}",
        "01.06.2024;10:{0}-10:{1}",
        "01.06.2024 10:{0}-10:{1}",
        "01.06.2024 10:{0} - 01.06.2024 10:{1}",
        "2024-06-01T10:{0}-05:00",
    ],
)
def test_the_end_of_a_period_is_no_time_zone(read, form):
    rows = "".join(form.format(f"{n:02}", n + 15) + ";1\n" for n in (0, 15, 30))
    series = read("Datum;" * form.count(";") + "Zeit;Last\n" + rows).tables()[0][1]
    assert series.times.tolist() == [0, 900, 1800]
    assert ("UTC" in series.provenance.summary) == form.endswith("-05:00")
