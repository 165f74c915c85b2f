"""One small table, in the layouts of many programs."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gedopt

T1, T2 = "2026-03-13 06:00", "2026-03-13 07:00"
ROWS = f"{T1},10.5,20\n{T2},11.5,21\n"
WIDE = "time,FI-1,FI-2\n" + ROWS
EXPECTED = pd.DataFrame(
    {"FI-1": [10.5, 11.5], "FI-2": [20.0, 21.0]}, pd.DatetimeIndex([T1, T2], name="time")
)


def long(header, row):
    cells = [(tag, t, v) for tag in EXPECTED for t, v in zip((T1, T2), EXPECTED[tag], strict=True)]
    return "\n".join([header, *(row.format(tag=tag, t=t, v=v) for tag, t, v in cells)]) + "\n"


SAME = {
    "title": "Daily report\n\n" + WIDE,
    "date as title": "2026-03-14,,\n" + WIDE,
    "details": "Site:,North\nExported:,2026-03-14 08:00\nInterval,60\n,,\n" + WIDE,
    "comments": "# exported by a, b, c\n# 2 tags\n" + WIDE + "# end\n",
    "header in a comment": "# " + WIDE,
    "list of tags": "Tag,Description,Type\nFI-1,Feed,Real\nFI-2,Top,Real\n\n" + WIDE,
    "description below": "time,FI-1,FI-2\n,Feed flow,Top flow\n" + ROWS,
    "captions": "Description,Feed,Top\nTag,FI-1,FI-2\nMin,0,0\nMax,99,99\n" + ROWS,
    "tags above the time's heading": ",FI-1,FI-2\nTimestamp,Feed flow,Top flow\n" + ROWS,
    "aggregate below": ",FI-1,FI-2\nTime,Average,Average\n" + ROWS,
    "group above": ",Flows,\n" + WIDE,
    "empty margins": ",,,,\n" + "".join(f",{line},\n" for line in WIDE.splitlines()),
    "empty column within": f"time,FI-1,,FI-2\n{T1},10.5,,20\n{T2},11.5,,21\n",
    "separator after data only": "time,FI-1,FI-2\n" + ROWS.replace("\n", ",\n"),
    "separator after header only": "time,FI-1,FI-2,\n" + ROWS,
    "no heading for the time": "FI-1,FI-2\n" + ROWS,
    "row numbers": f",time,FI-1,FI-2\n0,{T1},10.5,20\n1,{T2},11.5,21\n",
    "totals": WIDE + "Total,22,41\nAverage,11,20.5\n",
    "footer": WIDE + "\n(2 rows affected)\nPrinted by A, B, C, D and E\n",
    "header again": f"time,FI-1,FI-2\n{T1},10.5,20\ntime,FI-1,FI-2\n{T2},11.5,21\n",
    "newest first": f"time,FI-1,FI-2\n{T2},11.5,21\n{T1},10.5,20\n",
    "same tag, same values": f"time,FI-1,FI-2,fi-1\n{T1},10.5,20,10.5\n{T2},11.5,21,\n",
    "sep line": "sep=;\n" + WIDE.replace(",", ";"),
    "bars": f"| time | FI-1 | FI-2 |\n|---|---|---|\n| {T1} | 10.5 | 20 |\n| {T2} | 11.5 | 21 |\n",
    "spaces": WIDE.replace(",", " "),
    "spaces, two headings": "Date Time FI-1 FI-2\n" + ROWS.replace(",", " "),
    "spaces, decimal comma": WIDE.replace(",", "   ").replace(".", ","),
    "aligned": "Time stamp   FI-1   FI-2\n----------   ----   ----\n" + ROWS.replace(",", "   "),
    "spans": f"time,FI-1,FI-2\n{T1} - {T2},10.5,20\n{T2} - 08:00,11.5,21\n",
    "tabs, decimal comma": WIDE.replace(",", "\t").replace(".", ","),
    "each line in quotes": "".join(f'"{line}"\n' for line in WIDE.splitlines()),
    "date and time apart": "Date,Time,FI-1,FI-2\n" + ROWS.replace(" ", ","),
    "time before date": "Zeit;Datum;FI-1;FI-2\n06:00;13.03.2026;10,5;20\n07:00;13.03.2026;11,5;21",
    "date once a day": "Date,Time,FI-1,FI-2\n3/13/2026,6:00 AM,10.5,20\n,7:00 AM,11.5,21\n",
    "date and hour": "Date,Hour,FI-1,FI-2\n2026-03-13,6,10.5,20\n2026-03-13,7,11.5,21\n",
    "times across": f"Report\nTag,{T1},{T2}\nFI-1,10.5,11.5\nFI-2,20,21\n",
    "quality per tag": "time,FI-1.Value,FI-1.Quality,FI-2.Value,FI-2.Quality\n"
    f"{T1},10.5,192,20,192\n{T2},11.5,192,21,192\n",
    "quality under merged tags": ",FI-1,,FI-2,\ntime,Value,Quality,Value,Quality\n"
    f"{T1},10.5,Good,20,Good\n{T2},11.5,Good,21,Good\n",
    "pairs, tag above the time": f"FI-1,,FI-2,\n{T1},10.5,{T1},20\n{T2},11.5,{T2},21\n",
    "pairs, tag above the value": f"Time,FI-1,Time,FI-2\n{T1},10.5,{T1},20\n{T2},11.5,{T2},21\n",
    "pairs, merged tags": "FI-1,,,FI-2,\nTimestamp,Value,,Timestamp,Value\n"
    f"{T1},10.5,,{T1},20\n{T2},11.5,,{T2},21\n",
    "pairs, role first": "time_FI-1,value_FI-1,time_FI-2,value_FI-2\n"
    f"{T1},10.5,{T1},20\n{T2},11.5,{T2},21\n",
    "pairs, value first": f"FI-1,Time,FI-2,Time\n10.5,{T1},21,{T2}\n11.5,{T2},20,{T1}\n",
    "pairs with counts": "FI-1,,FI-2,\nNumber of Values:,2,Number of Values:,2\n"
    f"{T1},10.5,{T1},20\n{T2},11.5,{T2},21\n",
    "PI": long("tag,time,value,status,questionable,substituted", "{tag},{t},{v},0,False,False"),
    "IP.21": long("NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QSTATUS", "{tag},{t},{v},Good"),
    "PHD": long("TagName,TimeStamp,Value,Confidence,HostName", "{tag},{t},{v},100,phd1"),
    "Wonderware": long(
        "DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality",
        "{t},{tag},{v},{v},0,192,192",
    ),
    "Ignition": long("tagpath,intvalue,floatvalue,dataintegrity,t_stamp", "{tag},,{v},192,{t}"),
    "FactoryTalk": long(
        ";Date,Time,Millitm,Tagname,Value,Status,Marker", "{t},000,{tag},{v},,B"
    ).replace(" ", ","),
    "long, with details": "Exported,2026-03-14 08:00\nRows,4\n"
    + long("Tag,Time,Value", "{tag},{t},{v}"),
    "long, with descriptions": long("Tag,Description,Time,Value", "{tag},Flow of {tag},{t},{v}"),
    "long, no header": long("", "{tag},{t},{v},Good"),
    "long, other headings": long("Wann,Was,Wieviel", "{t},{tag},{v}"),
}


@pytest.mark.parametrize("name", SAME)
def test_layouts_give_the_same_table(read, name):
    assert_frame_equal(read(SAME[name]), EXPECTED)


WITH_UNITS = {
    "row below": "time,FI-1,FI-2\n,kg/h,°C\n" + ROWS,
    "row above": ",kg/h,°C\ntime,FI-1,FI-2\n" + ROWS,
    "list of tags": "Tag,Description,Unit\nFI-1,Feed,kg/h\nFI-2,Top,°C\n" + WIDE,
    "row in brackets": "time,FI-1,FI-2\n[-],[kg/h],(°C)\n" + ROWS,
    "parentheses": "time,FI-1 (kg/h),FI-2(°C)\n" + ROWS,
    "after the tag": 'time,"FI-1, kg/h",FI-2 in °C\n' + ROWS,
    "second line of the cell": 'time,"FI-1\nkg/h","FI-2\n[°C]"\n' + ROWS,
    "in the cells": f"time,FI-1,FI-2\n{T1},10.5 kg/h,20°C\n{T2},11.5 kg/h,21°C\n",
    "between spaces": "time FI-1 [kg/h] FI-2 [°C]\n" + ROWS.replace(",", " "),
    "row between spaces": "time FI-1 FI-2\n     kg/h °C\n" + ROWS.replace(",", " "),
    "times across": f"Tag,Unit,{T1},{T2}\nFI-1,kg/h,10.5,11.5\nFI-2,°C,20,21\n",
    "column": f"Tag,Time,Value,UOM\nFI-1,{T1},10.5,kg/h\nFI-1,{T2},11.5,\n"
    f"FI-2,{T1},20,°C\nfi-2 ,{T2},21,°C\n",
    "pairs": f"Time,FI-1,Time,FI-2\n,kg/h,,°C\n{T1},10.5,{T1},20\n{T2},11.5,{T2},21\n",
    "merged tags": "FI-1,,FI-2,\nTime,Value (kg/h),Time,Value (°C)\n"
    f"{T1},10.5,{T1},20\n{T2},11.5,{T2},21\n",
}


@pytest.mark.parametrize("name", WITH_UNITS)
def test_units_reach_the_labels(read, name):
    expected = EXPECTED.set_axis(["FI-1 [kg/h]", "FI-2 [°C]"], axis=1)
    assert_frame_equal(read(WITH_UNITS[name]), expected)


@pytest.mark.parametrize("label", ["Tank C", "Temp (top)", "Flow[3]", "A/B ratio", "Pump (A)"])
def test_other_endings_are_no_units(read, label):
    assert read(WIDE.replace("FI-1", label)).columns[0] == label


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        ("a,b\n1,2\n", ["a", "b"], [[1, 2]]),
        ("T,P,F\n1,2,3\n4,5,6\n", ["T", "P", "F"], [[1, 2, 3], [4, 5, 6]]),
        ("T,F\nK,kg/h\n1,2\n", ["T [K]", "F [kg/h]"], [[1, 2]]),
        ("a\n1,5\n2,5\n", ["a"], [[1.5], [2.5]]),
        ("a b\n1 2\n3 4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("a b\n10 200\n30 400\n", ["a", "b"], [[10, 200], [30, 400]]),
        ("1,2\n3,4\n", ["column 1", "column 2"], [[1, 2], [3, 4]]),
        ("Run 7\nRows,2\na,b\n1,2\n3,4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("time,a\n0,1.5\n60,2.5\n", ["time", "a"], [[0, 1.5], [60, 2.5]]),
        ("time [s],a\n45000,1\n45001,2\n", ["time [s]", "a"], [[45000, 1], [45001, 2]]),
        ("tag,value\nFI-1,1.5\nFI-2,2\n", ["FI-1", "FI-2"], [[1.5, 2]]),
        ("Crude per day,a\n45000,1\n45001,2\n", ["Crude per day", "a"], [[45000, 1], [45001, 2]]),
        ("Feed,Top,Base\nm1,m2,m3\n1,2,3\n", ["m1", "m2", "m3"], [[1, 2, 3]]),
        ("a,b\nTrue,1\nFalse,2\n", ["a", "b"], [[1, 1], [0, 2]]),
        ("a,b\n1,\n,2\n3,4\n", ["a", "b"], [[1, np.nan], [np.nan, 2], [3, 4]]),
        ("a,b\n1,\n2,\n", ["a", "b"], [[1, np.nan], [2, np.nan]]),
    ],
)
def test_tables_without_times(read, text, columns, values):
    assert_frame_equal(read(text), pd.DataFrame(values, columns=columns, dtype=float))


def test_merged_headings_tell_repeated_names_apart(read):
    table = read(f",Feed,,Tails,\ntime,Flow,Cu [%],Flow,Cu [%]\n{T1},1,2,3,4\n")
    assert list(table) == ["Feed Flow", "Feed Cu [%]", "Tails Flow", "Tails Cu [%]"]


def test_tags_may_be_numbers(read):
    assert list(read(f"tag,time,value\n010,{T1},1\n1.10,{T1},2\n")) == ["010", "1.10"]
    assert list(read("time,101,102\n" + ROWS)) == ["101", "102"]
    assert read("101,102\n1,2\n", header_row=1).to_dict("list") == {"101": [1], "102": [2]}


def test_a_first_row_without_readings_is_data(read):
    assert len(read("a,b,c\nOff,Off,1\n1,2,1\n3,4,1\n", "a (1) and b (1)")) == 3
    assert len(read("a,b\nBad,Bad\n1,2\n3,4\n", "a (1) and b (1)")) == 3
    assert len(read(f"time,a,b\n{T1},Shutdown,Arrêt\n{T2},1,2\n", "a (1) and b (1)")) == 2


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "Good_Provisional", "Uncertain"),
        ("Quality", "192", "0"),
        ("Quality", "216", "64"),
        ("Status", "0", "-246"),
        ("Status", "", "Comm Fail"),
        ("StatusCode", "0x00000000", "0x80000000"),
        ("Confidence", "100", "0"),
        ("Validity", "1", "2"),
        ("IsGood", "True", "False"),
        ("Questionable", "False", "True"),
    ],
)
def test_bad_quality_is_a_gap(read, heading, good, bad):
    table = read(f"tag,time,value,{heading}\na,{T1},1.5,{good}\na,{T2},0,{bad}\n", "a (1)")
    np.testing.assert_array_equal(table["a"], [1.5, np.nan])


def test_unknown_quality_codes_need_the_option(read):
    text = f"tag,time,value,quality\na,{T1},1.5,0\na,{T2},2.5,1\n"
    with pytest.raises(gedopt.InputError, match="--good-quality"):
        read(text)
    np.testing.assert_array_equal(read(text, "a (1)", good_quality=[1])["a"], [np.nan, 2.5])


def test_quality_in_a_wide_table(read):
    table = read(f"time,a,a Status,b\n{T1},1,Good,2\n{T2},3,Bad,4\n", "a (1)")
    np.testing.assert_array_equal(table, [[1, 2], [np.nan, 4]])
    table = read(f"time,a,b,Quality\n{T1},1,2,Good\n{T2},3,4,Bad\n", "a (1) and b (1)")
    np.testing.assert_array_equal(table, [[1, 2], [np.nan, np.nan]])


def test_a_tag_that_is_bad_throughout(read):
    table = read(f"time,a,a Quality,b,b Quality\n{T1},1,192,2,0\n{T2},3,192,4,0\n", "b (2)")
    np.testing.assert_array_equal(table, [[1, np.nan], [3, np.nan]])


def test_a_name_and_a_result_beside_other_measurements_are_no_long_table(read):
    table = read(f"time,Name,Result,x\n{T1},A,1,2\n{T2},B,3,4\n")
    assert list(table) == ["Name", "Result", "x"]


def test_a_products_quality_is_a_reading(read):
    table = read(f"time,a,Quality,P-1 Status\n{T1},1,192,Running\n{T2},3,191.5,Stopped\n")
    assert list(table) == ["a", "Quality", "P-1 Status"]


def test_a_lab_system_with_two_sample_points(read):
    rows = [(1, "Top", 8.5), (2, "Bottom", 0.5)]
    text = "Sample ID,Reported,Sampled,Sample Point,Analysis,Result,Units\n" + "".join(
        f"{number},{T2},{T1},{point},RVP,{value},psi\n" for number, point, value in rows
    )
    assert read(text).loc[T1].to_dict() == {"Top RVP [psi]": 8.5, "Bottom RVP [psi]": 0.5}


def test_a_detection_limit_is_a_gap_and_not_a_value(read):
    assert read(f"time,S\n{T1},<0.5\n{T2},0.7\n", "'<0.5'")["S"].isna().tolist() == [True, False]


def test_a_cell_in_a_unit_of_another_kind_is_a_gap(read):
    table = read(f"time,a [t/h]\n{T1},5 t/h\n{T2},5000 m3/h\n", "'m3/h' among t/h")
    np.testing.assert_array_equal(table["a [t/h]"], [5, np.nan])


def test_pairs_of_different_lengths_are_averaged(read):
    text = (
        "a Time,a Value,b Time,b Value\n"
        "2026-03-13 06:10,1,2026-03-13 06:20,10\n"
        "2026-03-13 06:50,3,2026-03-13 07:20,20\n"
        "2026-03-13 07:00,5,,\n"
    )
    assert read(text, "--every").shape == (5, 2)
    table = read(text, every="1h")
    assert table.index.equals(EXPECTED.index)
    assert table.to_dict("list") == {"a": [pytest.approx((40 * 1 + 10 * 3) / 50), 5], "b": [10, 20]}


@pytest.mark.parametrize(
    "text", [f"time,a,A \n{T1},1,3\n", f"tag,time,value\na,{T1},1\nA,{T1},3\n"]
)
def test_a_tag_given_twice(read, text):
    with pytest.raises(gedopt.InputError, match=r"'a' is given twice.*--duplicates"):
        read(text)
    kept = [read(text, duplicates=keep)["a"].item() for keep in ("first", "last", "mean")]
    assert kept == [1, 3, 2]


def test_a_time_given_twice(read):
    text = f"time,a\n{T1},1\n{T1},3\n"
    assert len(read(text, "--duplicates")) == 2
    assert read(text, duplicates="mean")["a"].tolist() == [2]


def test_rows_that_are_left_out_or_short_are_told(read):
    assert len(read("a,b\n1,2\n3,4\nSum,6\n", "as a total or mean (line 4)")) == 2
    assert len(read(WIDE + ",22,41\n", "without a time (line 4)")) == 2
    assert len(read(WIDE + "2026-03-13 08:00,1", "cut off (line 4)")) == 2
    assert len(read(WIDE + "2026-03-13 08:00,1\n", "fewer cells")) == 3
    assert len(read("time,a\n,5\n" + f"{T1},1\n{T2},2\n", "without a time (line 2)")) == 2


def test_doubts_about_times_and_units_are_told(read):
    read(WIDE + "2026-03-13 01:00,1,2\n", "line 4: time goes back")
    assert read("time,a\n06:00,1\n07:00,2\n", "no whole dates").index.tolist() == [0, 1]
    assert list(read("time,a [t/h],b\n,kg/h,kg/h\n" + ROWS, "two units")) == ["a [t/h]", "b [kg/h]"]


def test_one_known_unit_marks_the_row_of_units(read):
    assert read(f"time,a,b,c,d\n,kg/h,pH,Brix,NTU\n{T1},1,2,3,4\n").columns[0] == "a [kg/h]"


def test_a_second_kind_of_time_makes_no_pairs(read):
    table = read(f"time,a,Updated,b\n{T1},1,{T2},2\n{T2},3,{T2},4\n")
    assert table["b"].tolist() == [2, 4]


def test_status_words_in_aligned_columns(read):
    table = read(f"time   a   b\n{T1}   Bad Input   2\n{T2}   1.5   3\n", "a (1)")
    np.testing.assert_array_equal(table, [[np.nan, 2], [1.5, 3]])


def test_filler_numbers(read):
    text = f"time,a\n{T1},-9999\n{T2},3.4e38\n"
    assert read(text, ["--gap-value=-9999", "a (1)"])["a"].iloc[0] == -9999
    assert read(text, "a (2)", gap_values=[-9999])["a"].isna().all()
