"""Exports as loggers, historians and lab systems write them."""

import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt.tables import limits_of, match_columns

T1, T2, T3 = "2026-03-13 10:00", "2026-03-13 11:00", "2026-03-13 12:00"
KLB = 0.45359237


def first_row(folder, path=None):
    table = gedopt.read_table(path or folder / "readings.csv")
    return gedopt.reconcile(folder / "plant.yaml", table).values.iloc[0]


@pytest.mark.parametrize(
    ("case", "name", "value", "within"),
    [
        ("pi-units-column", "top", 27.22, 0.01),
        ("unit-row-unknown", "feed", 630.9, 0.01),
        ("toa5-header", "north", 16.7 * 3.6, 0.1),
        ("influx-csv", "b", 40, 1e-9),
    ],
)
def test_cases(cases, case, name, value, within):
    assert first_row(cases / case)[name] == pytest.approx(value, abs=within)


@pytest.mark.parametrize(
    ("case", "remedy"), [("mbtu", "MMBtu"), ("status-column", "--good-quality")]
)
def test_refused_cases(cases, case, remedy):
    with pytest.raises(gedopt.InputError, match=remedy):
        first_row(cases / case)


def test_a_named_status_code_makes_the_others_gaps(read, cases):
    table = read(cases / "status-column" / "readings.csv", "FT2 (4)", good_quality=[0])
    assert list(table) == ["FT1", "FT2"]


def test_a_difference_of_temperature(cases, save):
    text = (cases / "delta-degF" / "plant.yaml").read_text()
    plant = save(text.replace("0.2, unit: degC", "0.2, unit: delta_degC"), "plant.yaml")
    row = first_row(plant.parent, cases / "delta-degF" / "readings.csv")
    assert row["dT"] == pytest.approx(20)


def test_one_analysis_in_two_units_with_a_limit(read, cases):
    table = read(cases / "lims-mixed-units" / "readings.csv", "Cu (1)")
    np.testing.assert_allclose(table["Cu [mg/L]"], [0.12, np.nan, 0.13, 0.14])
    assert table.shape[1] == 1
    assert limits_of(table)[1][1, 0] == 0.05


LABVIEW = (
    "LabVIEW Measurement|\nWriter_Version|2\nSeparator|Tab\nDecimal_Separator|.\nX_Columns|One\n"
    "Date|2026/03/13\nTime|09:59:58.1\n***End_of_Header***|\n|\n"
    "Channels|2||\nSamples|2|2|\nDate|2026/03/13|2026/03/13|\n"
    "Time|10:00:00.0000000000123456789|10:00:00|\nY_Unit_Label|t/h|klb/h|\nX_Dimension|Time|Time|\n"
    "X0|0.0E+0|0.0E+0|\nDelta_X|3600.000000|3600.000000|\n***End_of_Header***|||\n"
    "X_Value|FT1|FT2|Comment\n0.000000|100.000000|60.000000|warm\n3600.000000|100.000000|60.000000\n"
).replace("|", "\t")
ROWS = f"{T1},100,60\n{T2},100,60\n"
STATED = {
    "LabVIEW": LABVIEW,
    "LabVIEW, decimal comma": LABVIEW.replace(".", ","),
    "LabVIEW, no X": LABVIEW.replace("\n0.000000", "\n").replace("\n3600.000000", "\n"),
    "LabVIEW, commas": LABVIEW.replace("\t", ","),
    "TOA5 of eight columns": "TOA5,Weir_1,CR1000X,1234,CR1000X.Std.05,CPU:w.CR1X,777,Table_1\n"
    "TIMESTAMP,RECORD,FT1,FT2,a,b,c,d\nTS,RN,t/h,klb/h,Volts,Deg C,,\n,,Avg,Avg,Min,Smp,Tot,Smp\n"
    f"{T1},0,100,60,1,2,3,4\n{T2},1,100,60,1,2,3,4\n",
    "HOBO": '"Plot Title: Loop"\n"#","Date Time, GMT-05:00","FT1, t/h (LGR S/N: 1, SEN S/N: 2)",'
    '"Flow, klb/h (LGR S/N: 1, SEN S/N: 3, LBL: FT2)","Stopped (LGR S/N: 1)"\n'
    "1,03/13/26 10:00:00 AM,100,60,\n2,03/13/26 11:00:00 AM,100,60,Logged\n",
    "InfluxDB, a measurement for each tag": "".join(
        "#group,false,false,true,true,false,false,true,true,true\n"
        f"#datatype,string,long,dateTime,dateTime,dateTime,{kind},string,string,string\n"
        "#default,_result,,,,,,,,\n"
        ",result,table,_start,_stop,_time,_value,_field,_measurement,unit\n"
        + "".join(f",,{at},{T1}Z,{T3}Z,{time}Z,{value},value,{tag}\n" for time in (T1, T2))
        + "\n"
        for at, (kind, value, tag) in enumerate(
            [("double", 100, "FT1,t/h"), ("long", 60, "FT2,klb/h")]
        )
    ),
    "a column of units each": f"time,FT1,FT1 Unit,FT2,FT2 UOM\n{T1},100,t/h,60,klb/h\n"
    f"{T2},100,t/h,60000,lb/h\n",
    "bare columns of units": f"time,FT1,Unit,FT2,Unit\n{T1},100,t/h,60,klb/h\n",
    "pairs with units": "FT1 Time,FT1 Value,FT1 Units,FT2 Time,FT2 Value,FT2 Units\n"
    f"{T1},100,t/h,{T1},60,klb/h\n{T2},100,t/h,{T2},60,klb/h\n",
    "units under any heading": f"tag,time,value,Dim\nFT1,{T1},100,t/h\nFT2,{T1},60,klb/h\n",
    "a unit of the plant": f"Unit,tag,time,value,EngUnits\n"
    f"CDU,FT1,{T1},100,t/h\nCDU,FT2,{T1},60,KPPH\n",
    "units in the cells": f"tag,time,value\nFT1,{T1},100 t/h\nFT2,{T1},60 klb/h\n",
    "units above": f",t/h,KPPH\ntime,FT1,FT2\n{ROWS}",
    "units far above": f"Eng. units,t/h,klb/h\nSpan,200,100\nZero,0,0\nScan,1,1\n\n"
    f"time,FT1,FT2\n{ROWS}",
    "units before an empty line": f",t/h,klb/h\n\ntime,FT1,FT2\n{ROWS}",
    "InfluxDB, plain": ",result,table,_time,_value,_field,_measurement,units\n"
    f",_result,0,{T1}Z,100,value,FT1,t/h\n,_result,1,{T1}Z,60,value,FT2,klb/h\n",
    "units in comments": f"# FT1: feed, t/h\n# FT2: top (klb/h)\ntime,FT1,FT2\n{ROWS}",
    "units among words": f'time,FT1 (t/h) avg,"FT2 (Average, klb/h)"\n{ROWS}',
    "units in names": f"time,FT1_tph,FT2_klb_h\n{ROWS}",
}


@pytest.mark.parametrize("name", STATED)
def test_a_stated_unit_is_never_dropped(read, cases, name):
    table = read(STATED[name])
    assert isinstance(table.index, pd.DatetimeIndex)
    assert table.index[0].tz_localize(None) == pd.Timestamp(T1)
    values = gedopt.reconcile(cases / "pi-units-column" / "plant.yaml", table).values
    np.testing.assert_allclose(values[["feed", "top"]], [[100, 60 * KLB]] * len(table))


@pytest.mark.parametrize(
    "header",
    [
        "time,FT1,FT2\n,t/h,sacks",
        "time,FT1,FT2\n,,KSCMH",
        "time,FT1,FT2\nunit,,sacks",
        "time,FT1,FT2\nyyyy-mm-dd hh:mm,,sacks",
        "time,FT1,FT2\n,sacks/h,sacks/h",
        "time,FT1,FT2 (sacks/h)",
        "time,FT1,FT2 (x1000 sacks/h) avg",
    ],
)
def test_a_unit_that_cannot_be_read_stops_the_run(cases, save, header):
    with pytest.raises(gedopt.InputError, match="Unknown unit"):
        first_row(cases / "pi-units-column", save(f"{header}\n{ROWS}"))


def test_a_row_that_may_hold_units_is_told(read):
    read(f"time,FT1,FT2\n,sacks,drums\n{ROWS}", "line 2 was passed over")
    read(f"All flows in klb/h\ntime,FT1,FT2\n{ROWS}", "names the unit klb/h")
    assert list(read(f"Units: klb/h\ntime,FT1,FT2\n{ROWS}")) == ["FT1 [klb/h]", "FT2 [klb/h]"]


@pytest.mark.parametrize(
    ("tag", "label", "match"),
    [
        ("FT2 (klb/h)", "FT2 (klb/h)", [(0, "klb/h")]),
        ("FT2 (MGD)", "FT2 [MGD]", [(0, "MGD")]),
        ("Temp, °F (LGR S/N: 1)", "Temp, °F (LGR S/N: 1)", [(0, "°F")]),
        ("Pres", "Pres, kPa (LGR S/N: 1)", [(0, "kPa")]),
        *(
            (name, name, [(0, None)])
            for name in ("Tank (C)", "PLC[x]", "Day tank", "A/C load", "In/day")
        ),
        ("FT2", "FT2 (t/h) setpoint", None),
    ],
)
def test_tags_and_labels(tag, label, match):
    assert match_columns([tag], [label]).get(0) == match


def test_another_line_with_the_tags_is_named(cases, save):
    path = save(f"time,FT1,FT2\nTag,PLC.a1,PLC.a2\n{ROWS}")
    with pytest.raises(gedopt.InputError, match="--header-row 1"):
        first_row(cases / "pi-units-column", path)


def test_usgs_rdb(read):
    text = (
        "# retrieved: 2026-11-02 12:00:00 EST|(caww01)\n#\n#    TS   parameter     Description\n"
        "#    403       00060     Discharge, cubic feet per second\n"
        "#    404       00065     Gage height, feet\n#\n"
        "agency_cd|site_no|datetime|tz_cd|403_00060|403_00060_cd|404_00065|404_00065_cd\n"
        "5s|15s|20d|6s|14n|10s|14n|10s\n"
        "USGS|02395120|2026-11-01 01:30|EDT|864|A:[91]|2.5|P\n"
        "USGS|02395120|2026-11-01 01:00|EST|Ice|P|2.6|P:e\n"
        "USGS|02395120|2026-11-01 01:30|EST|10|P:<|2.7|P\n"
    )
    table = read(text.replace("|", "\t"), "403_00060 (2)")
    assert table.index.equals(pd.date_range("2026-11-01 05:30Z", periods=3, freq="30min"))
    np.testing.assert_array_equal(table["403_00060 [cubic feet per second]"], [864, np.nan, np.nan])
    assert table["404_00065 [feet]"].tolist() == [2.5, 2.6, 2.7]
    assert np.nanmax(limits_of(table)[1]) == 10


@pytest.mark.parametrize(
    "text",
    [
        f"time,Cu,Cu Flag\n{T1},0.5,\n{T2},0.01,<\n{T3},9,>\n",
        f"time,Cu,Cu_Qual\n{T1},0.5,J\n{T2},0.01,U\n{T3},9,>\n",
        f"time,Cu,Cu Status\n{T1},0.5,\n{T2},0.01,<\n{T3},9,>\n",
        f"time,Cu,Qualifier\n{T1},0.5,\n{T2},0.01,ND\n{T3},9,>\n",
        f"time,,Cu\n{T1},=,0.5\n{T2},<,0.01\n{T3},>,9\n",
        f"Sampled,Analyte,Result,Lab Qualifier\n{T1},Cu,0.5,\n{T2},Cu,0.01,U\n{T3},Cu,9,>\n",
        f"Sampled,Analyte,Mod,Result\n{T1},Cu,,0.5\n{T2},Cu,<,0.01\n{T3},Cu,>,9\n",
        f"Sampled,Analyte,Result,detect_flag\n{T1},Cu,0.5,Y\n{T2},Cu,0.01,N\n{T3},Cu,>9,Y\n",
    ],
)
def test_qualifiers_apply_to_their_values(read, text):
    table = read(text, "Cu (2)")
    np.testing.assert_array_equal(table, [[0.5], [np.nan], [np.nan]])
    np.testing.assert_array_equal(
        np.ravel(limits_of(table)), [*[np.nan] * 2, 9, np.nan, 0.01, np.nan]
    )


@pytest.mark.parametrize("bad", ["Comm Fail", "U", "B"])
def test_a_status_without_any_good_word(read, bad):
    table = read(f"time,a,a Status\n{T1},1,\n{T2},0,{bad}\n", "a (1)")
    assert limits_of(table) is None
    np.testing.assert_array_equal(table, [[1], [np.nan]])


def test_a_status_of_one_and_zero(read):
    text = f"time,a,a Status\n{T1},50,1\n{T2},0,0\n"
    assert list(read(text, "running and stopped")) == ["a", "a Status"]
    assert read(text, "a (1)", good_quality=[1]).shape == (2, 1)
    with pytest.raises(gedopt.InputError, match="--good-quality"):
        read(f"time,a,a Status\n{T1},50,0\n{T2},0,1\n")


def test_states_in_a_long_table_stay_text(read):
    text = f"tag,time,value\nXV,{T1},Open\na,{T1},1\nXV,{T2},Closed\na,{T2},2\n"
    assert read(text).to_dict("list") == {"XV": ["Open", "Closed"], "a": [1, 2]}
    assert read(text, every="1d").to_dict("list") == {"XV": ["Open"], "a": [1.5]}


@pytest.mark.parametrize(
    "cell", ["1.2.3", "12.5.", "1..5", "1,2,3", "1.234.5", "0.123.456", "1.5,2.5"]
)
def test_two_decimal_marks_make_no_number(read, cell):
    table = read(f'time,a\n{T1},1.5\n{T2},"{cell}"\n{T3},2.5\n', "a (1)")
    np.testing.assert_array_equal(table["a"], [1.5, np.nan, 2.5])


@pytest.mark.parametrize("first", ["1.5", "100.125"])
def test_a_second_point_among_decimal_points_is_no_thousands_mark(read, first):
    table = read(f"time,a\n{T1},{first}\n{T2},12.345.678\n{T3},{first}\n", "a (1)")
    np.testing.assert_array_equal(table["a"], [float(first), np.nan, float(first)])


@pytest.mark.parametrize("code", ["7999", "-7999", "-6999", "9999", "-888.88", "32767", "-999"])
def test_overrange_codes_are_pointed_out(read, code):
    read(f"time,a\n{T1},12.5\n{T2},{code}\n", f"--gap-value={code} ")


def test_a_reading_that_only_equals_a_code_is_not(read):
    read(f"time,a\n{T1},9990\n{T2},9999\n")


def test_columns_that_only_sound_like_qualifiers_or_zones(read):
    table = read(f"time,Feed,Feed Cd,Operator,Flag,Unit\n{T1},1,2,JD,H,CDU\n{T2},3,4,AB,,CDU\n")
    assert list(table) == ["Feed", "Feed Cd", "Operator", "Flag", "Unit"]
    assert read(f"A PT-1 Time,A PT-1 Value\n{T1},1\n").index.tz is None


def test_bad_among_unknown_words_is_not_passed_over(read):
    with pytest.raises(gedopt.InputError, match="'Fine'"):
        read(f"time,a,a Status\n{T1},1,Fine\n{T2},0,Bad\n")
