import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import gedopt
from gedopt.tables._writing.staging import staged, write_file, write_table

TAGS = ["FI-1", "=1+1", "@x", "-2+3", 'a"b', "<b>x</b>", "a,b;c", "Düse [°C]", "100%", "#1", "nan"]
FRAME = pd.DataFrame({"a": [1.5, np.nan], "b": [2.0, 3.0]})


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
@given(
    tags=st.lists(st.sampled_from(TAGS), min_size=1, max_size=4, unique=True),
    rows=st.integers(1, 6),
    zone=st.sampled_from(["none", None, "Europe/Oslo"]),
    data=st.data(),
)
def test_what_is_written_reads_back(tmp_path_factory, suffix, tags, rows, zone, data):
    if suffix == ".parquet":
        pytest.importorskip("pyarrow")
    numbers = st.floats(-1e15, 1e15, allow_subnormal=False) | st.sampled_from([1.25, 1.234, 748])
    cells = st.lists(numbers, min_size=len(tags), max_size=len(tags))
    frame = pd.DataFrame([data.draw(cells) for _ in range(rows)], columns=tags, dtype=float)
    frame = frame.assign(sparse=np.where(np.arange(rows) % 2, 1.5, np.nan))
    if zone != "none":
        start = "2026-10-25 01:30" if zone else "2026-01-02"
        frame.index = pd.date_range(start, periods=rows, freq="30min", tz=zone, name="time")
    path = tmp_path_factory.getbasetemp() / f"back{suffix}"
    write_table(path, frame)
    found = gedopt.read_table(path, timezone=None if zone == "none" else zone)
    assert_frame_equal(found, frame, rtol=1e-13, check_freq=False)


def test_text_is_never_a_formula(tmp_path):
    texts = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1", "\t=1", "{=1}", "http://a.example"]
    frame = pd.DataFrame({"=head": texts, "size": -1.5})
    write_table(tmp_path / "t.csv", frame)
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert not any(row[0].lstrip()[0] in "=+-@" for row in rows)
    assert rows[1][1] == "-1.5"
    write_table(tmp_path / "t.xlsx", frame)
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [(cell.data_type, cell.value) for cell in cells] == [("s", t) for t in ["=head", *texts]]
    assert gedopt.read_table(tmp_path / "t.csv")["=head"].tolist()[:4] == texts[:4]


def test_another_reader_sees_each_kind_of_cell(tmp_path):
    when = pd.Timestamp("2026-03-13 06:00:01")
    columns = {"x": [np.nan, np.inf], "n": [1, 2], "ok": [True, False], "t": [None, when]}
    frame = pd.DataFrame(columns | {"text": ['<c s="date"> & 5%s\nnan', None], "y": [0.1, -2.5]})
    with staged(tmp_path) as stage:
        stage.append_sheet("t.xlsx", "none", frame[:0])
        stage.append_sheet("t.xlsx", "all", frame)
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert list(book["none"].values) == [tuple(frame)]
    assert list(book["all"].values)[1:] == [
        (None, 1, True, None, frame["text"][0], 0.1),
        ("inf", 2, False, when, None, -2.5),
    ]


def test_an_input_is_never_overwritten(save, tmp_path):
    path = save("a\n1\n")
    (tmp_path / "link.csv").hardlink_to(path)
    for target in (path, tmp_path / "link.csv", tmp_path / "new" / ".." / path.name):
        with pytest.raises(gedopt.InputError, match="is an input"):
            write_table(target, FRAME, inputs=[None, "water", path])
    assert path.read_bytes() == b"a\n1\n"


def test_an_interrupted_run_leaves_earlier_results_whole(tmp_path):
    write_file(tmp_path / "a.csv", "earlier")
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt), staged(folder) as stage:
            stage.append("a.csv", FRAME)
            stage.append_sheet("all.xlsx", "a", FRAME)
            raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
    assert (tmp_path / "a.csv").read_bytes() == b"earlier"


def test_appended_pieces_make_one_table(tmp_path):
    with staged(tmp_path) as stage:
        stage.append("t.csv", FRAME[:0])
        stage.append("t.csv", FRAME)
        stage.append("t.csv", FRAME)
        with pytest.raises(gedopt.GedoptError, match="columns"):
            stage.append("t.csv", FRAME[["a"]])
    assert_frame_equal(
        pd.read_csv(tmp_path / "t.csv", dtype=float), pd.concat([FRAME] * 2, ignore_index=True)
    )


def test_a_table_longer_than_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("gedopt.tables._writing.workbook.EXCEL_ROWS", 3)
    write_table(tmp_path / "t.xlsx", pd.DataFrame({"a": np.arange(5.0)}))
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == ["t", "t (2)", "t (3)"]
    assert [[cell.value for cell in sheet["A"]] for sheet in book] == [
        ["a", 0, 1],
        ["a", 2, 3],
        ["a", 4],
    ]


def test_what_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(gedopt.InputError, match="Excel holds 16,384"):
        write_table(tmp_path / "t.xlsx", pd.DataFrame(np.zeros((1, 16_385))))
    with pytest.raises(gedopt.InputError, match=r"\.csv, \.xlsx or \.parquet"):
        write_table(tmp_path / "t.xls", FRAME)
    with pytest.raises(gedopt.InputError, match="is a folder"):
        write_table(tmp_path, FRAME)
    assert not list(tmp_path.iterdir())
