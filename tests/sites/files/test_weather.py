"""The same weather in every form, and the messages for weather that cannot be used."""

import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pydantic import TypeAdapter, ValidationError

from coordinator.errors import InputError
from sites.calendar import Calendar
from sites.files.weather.reader import read_weather
from sites.files.weather.series import Window
from sites.files.weather.sources import WeatherSource

SOURCE = TypeAdapter(WeatherSource)
CELL2FIRE = """Scenario,datetime,APCP,TMP,RH,WS,WD,FFMC,DMC,DC,ISI,BUI,FWI
A,2018-08-06 22:00,0,20,30,18,270,90.5,64,535,13.4,99,37.9
A,2018-08-06 23:00,0,15,40,36,225,91,64,535,17.9,99,45.7
A,2018-08-07 00:00,0,10,50,0,0,89,64,535,21.7,99,51.7
"""
FORMS = {
    "cell2fire.csv": CELL2FIRE,
    "day-first.csv": CELL2FIRE.replace("2018-08-06", "06-08-2018").replace(
        "2018-08-07", "07-08-2018"
    ),
    "month-first.csv": CELL2FIRE.replace("2018-08-06", "8/6/18").replace("2018-08-07", "8/7/18"),
    "open-meteo.csv": """latitude,longitude,elevation,utc_offset_seconds,timezone
52.0,-118.5,900.0,0,GMT

time,temperature_2m (°C),relative_humidity_2m (%),wind_speed_10m (m/s),wind_direction_10m (°)
2018-08-06T22:00,20,30,5,270
2018-08-06T23:00,15,40,10,225
2018-08-07T00:00,10,50,0,0
""",
    "station.csv": """Date/Time (LST),Year,Month,Day,Time (LST),Temp (°C),Temp Flag,Rel Hum (%),\
Wind Dir (10s deg),Wind Spd (km/h),Wind Chill
2018-08-06 22:00,2018,08,06,22:00,20,,30,27,18,
2018-08-06 23:00,2018,08,06,23:00,15,,40,22.5,36,
2018-08-07 00:00,2018,08,07,00:00,10,,50,,0,
""",
    "prometheus.txt": """HOURLY,HOUR,TEMP,RH,WD,WS,PRECIP,FFMC,HFFMC
06/08/2018,22,20,30,270,18,0,80,90.5
06/08/2018,23,15,40,225,36,0,80,91
07/08/2018,0,10,50,0,0,0,80,89
""",
    "units-row.csv": """Date;Time;Temperature;Humidity;Wind speed;Wind direction
;;°F;%;knots;deg
6.8.2018;10:00 PM;68;30;9,7192;W
6.8.2018;11:00 PM;59;40;19,4384;SW
7.8.2018;12:00 AM;50;50;0;calm
""",
    "english.wxs": """RAWS_ELEVATION: 2953
RAWS_UNITS: English
RAWS: 3
2018 8 6 2200 68 30 0.00 11.1847 270 0
2018 8 6 2300 59 40 0.00 22.3694 225 0
2018 8 7 0 50 50 0.00 0 0 0
""",
    "metric.wxs": """RAWS_UNITS: METRIC
Year Mth Day Time Temp RH HrlyPcp WindSpd WindDir CloudCov
2018  8  6 2200 20 30 0.000 18 270 0
2018  8  6 2300 15 40 0.000 36 225 0
2018  8  7 0000 10 50 0.000  0   0 0
""",
    "clock.csv": "time,temp_c,rh_pct,wind_kmh,wind_dir\n22:00,20,30,18,270\n23:00,15,40,36,225\n"
    "0:00,10,50,0,0\n",
}
PLAIN = "date,wind_speed,wind_from\n"


def read(source, start=None, window=(0, 1, 99)):
    calendar = start and Calendar(datetime.fromisoformat(start), timedelta(minutes=30))
    weather = read_weather(SOURCE.validate_python(source), calendar, 0.5, Window(*window))
    weather.covering(Window(*window))
    return weather


def hourly(*hours):
    return PLAIN + "".join(f"2018-08-{6 + h // 24:02} {h % 24:02}:00,5,270\n" for h in hours)


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(("start", "first"), [(None, 0), ("2018-08-06T22:30", -0.5)])
def test_every_form_gives_the_same_weather(save, name, start, first):
    weather = read(save(FORMS[name], name), start)
    assert_allclose(weather.hours, first + np.arange(4))
    expected = {"wind_speed": [5, 10, 0], "wind_from": [270, 225, 0]}
    expected |= {"temperature": [20, 15, 10], "humidity": [30, 40, 50]}
    expected |= {"ffmc": [90.5, 91, 89]} if "FFMC" in FORMS[name] else {}
    for quantity, values in expected.items():
        assert_allclose(weather.values[quantity], values, rtol=1e-5)
    assert weather.wind_height == ("20 ft" if name == "english.wxs" else "10 m")


def test_frames_and_inline_rows():
    frame = pd.read_csv(io.StringIO(CELL2FIRE), parse_dates=["datetime"], index_col="datetime")
    first = {"wind_speed": 18, "wind_from": 270, "wind_unit": "km/h"}
    for source in (
        frame,
        [first, {"hour": 1, "wind_speed": 36}, {"step": 4, "wind_speed": 0}],
        {0: first, 2: {"wind_speed": 36}, "2018-08-07 00:00": {"wind_speed": 0}},
    ):
        weather = read(source, "2018-08-06T22:00")
        assert_allclose([weather.hours[:3], weather.values["wind_speed"]], [[0, 1, 2], [5, 10, 0]])
        assert weather.hours[3] == (3 if source is frame else np.inf)
    assert weather.values["wind_from"].tolist() == [270] * 3


def test_a_doubtful_date_is_settled_by_the_start_or_not_used(save):
    path = save(PLAIN + "06-08-2018 0:00,1,0\n06-08-2018 1:00,2,0\n")
    assert read(path).origin is None
    for start in ("2018-08-06", "2018-06-08"):
        assert read(path, start).hours.tolist() == [0, 1, 2]
    assert read({"file": path, "date_format": "%d-%m-%Y"}).origin == datetime(2018, 8, 6)


def test_cell2fires_careless_times_are_hours(save, caplog):
    head = "Instance,datetime,WS,WD,FireScenario\n"
    same = save(head + "BE,12/04/25 14:00,18,155,1\n" * 3)
    assert read({"file": same, "interval": "30 min"}).hours[-1] == 1.5
    assert not caplog.text
    weather = read(same)
    assert "each row was taken to last an hour" in caplog.text
    assert weather.hours.tolist() == [0, 1, 2, 3]
    assert (weather.values["moisture_1h"][0], weather.values["moisture_woody"][0]) == (3, 60)
    assert read(save(CELL2FIRE.replace("08-07", "08-06"))).hours.tolist() == [0, 1, 2, 3]
    assert "line 4 is earlier than line 3" in caplog.text


def test_one_of_several_scenarios_is_chosen(save):
    path = save(CELL2FIRE + CELL2FIRE.split("\n", 1)[1].replace("A,", "B,").replace(",18,", ",9,"))
    with pytest.raises(InputError, match=r'`where = { "Scenario" = "A" }`'):
        read(path)
    assert read({"file": path, "where": {"Scenario": "B"}}).values["wind_speed"][0] == 2.5


def test_columns_can_be_named(save):
    path = save("Zeit;FF;DD\n2018-08-06 10:00;18;90\n2018-08-06 10:10;36;90\n")
    columns = {"date": "Zeit", "wind_speed": "FF", "wind_from": 3}
    weather = read({"file": path, "columns": columns, "wind_unit": "km/h"}, window=(0, 0.3, 1))
    assert_allclose([weather.hours[1:], weather.values["wind_speed"]], [[1 / 6, 1 / 3], [5, 10]])


def test_only_gaps_and_blanks_within_the_run_matter(save, caplog):
    assert read(save(hourly(0, 1, 2, 5, 8, 14, 20)), window=(0, 26, 30)).hours[-1] == 26
    record = hourly(0, 1, 30, 31, 32, 33, 34).replace("07 09:00,5", "07 09:00,")
    assert read(save(record), "2018-08-07T06:00", (0, 2, 9)).hours.tolist() == [0, 1, 2, 3]
    assert not caplog.text
    read(save(hourly(0, 1, 3, 4)), window=(0, 5, 5))
    assert "2 hours from line 3 to the next row" in caplog.text


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (hourly(0, 1), {}, r"ends too soon: .*2018-08-06 02:00 \(hour 2\).*\(hour 3\)"),
        (hourly(0, 1, 2), {"start": "2018-08-05T23:00"}, "begins at 2018-08-06 00:00"),
        (hourly(0, 1, 2), {"start": "2019-08-06"}, "check `start_date`"),
        (hourly(0, 1, 2), {"start": "2018-08-06T00:00Z"}, "no time zone"),
        (hourly(0, 2, 1), {}, "line 4 is earlier than line 3"),
        (hourly(0, 1, 1, 2), {}, "line 4 has the same time as line 3"),
        (hourly(0, 1, 20, 21), {}, "19 hours from line 3"),
        (hourly(0, 1, 2).replace("01:00,5", "01:00,"), {}, "line 3.*empty"),
        (hourly(0, 1, 2).replace(",5,", ",-5,"), {}, "line 2.*-5 is not possible"),
        (hourly(0, 1, 2).replace("270", "999"), {}, "999 is not possible for `wind_from`"),
        (hourly(0, 1, 2).replace("wind_speed", "Wind"), {}, 'does not give the unit of "Wind"'),
        (hourly(0, 1, 2).replace("wind_speed", "WS10M"), {}, 'the unit of "WS10M"'),
        (hourly(0, 1, 2).replace("wind_from", "x"), {}, "no column for `wind_from`"),
        (FORMS["clock.csv"], {"wind_unit": "mph"}, 'but `wind_unit` is "mph"'),
        (FORMS["clock.csv"].replace("0:00,10", "0:00,75"), {}, "75 is not possible"),
        (FORMS["clock.csv"].replace("23:00", "23:75"), {}, "not a time of day"),
        (CELL2FIRE.replace("90.5", "905"), {}, 'line 2, column "FFMC"'),
        ("hour,WS,WD,RH\n0,1,0,0.3\n2,1,0,0.4\n", {}, "fractions"),
        (FORMS["english.wxs"].replace("UNITS", "X"), {}, "does not give its units"),
        (FORMS["english.wxs"].replace(" 225 0", ""), {}, "line 5 has 8 values"),
    ],
)
def test_a_bad_table_names_its_cause(save, text, keys, message):
    keys = dict(keys)
    start = keys.pop("start", None)
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read({"file": save(text), **keys}, start, (0, 3, 9))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"wind_from": 90}, "no `wind_speed`"),
        ({"wind_speed": {0: 3, 6: 10}, "wind_from": 90}, "a list of rows"),
        ({"wind_speed": 3}, "no `wind_from`"),
        ({"wind_speed": 0, "ffcm": 90}, "ffmc"),
        ({"wind_speed": 0, "moisture": [6, 7, 8]}, "five percentages"),
        ([{"wind_speed": 0}, {"wind_speed": 0}], "row 2 needs an `hour`"),
        ([{"wind_speed": 0, "hour": 2}, {"hour": 1}], "row 2 does not begin after row 1"),
        ([{"wind_speed": 0}, {"hour": 1, "ffmc": 90}], "first row lacks"),
        ([{"wind_speed": 0}, {"date": "2018-08-06"}], "add `start_date`"),
        ([{"wind_speed": 0, "hour": 2}], "begins at hour 2"),
    ],
)
def test_bad_rows_name_their_cause(source, message):
    with pytest.raises((InputError, ValidationError), match=message):
        read(source)


@pytest.mark.parametrize("midflame", [False, True])
def test_a_wind_at_two_metres_is_not_taken_for_that_at_ten_in_silence(save, caplog, midflame):
    table = save(hourly(0, 1, 2).replace("wind_speed", "wind_speed_2m (m/s)"))
    read({"file": table, "midflame": midflame}, None, (0, 3, 9))
    assert ("wind at 2 m" in caplog.text) != midflame
