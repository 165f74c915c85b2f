import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gedopt
from gedopt.tables._read import read_chunks

pytestmark = pytest.mark.usefixtures("small_blocks")


def readings(rows, step="10min", start="2026-03-11", zone=None):
    times = pd.date_range(start, periods=rows, freq=step, tz=zone, name="time")
    values = np.random.default_rng(0).normal(500, 50, (rows, 3)).round(2)
    return pd.DataFrame(values, pd.DatetimeIndex(times, freq=None), ["a", "b", "c"])


def streamed(path, rows=70, **options):
    pieces = list(read_chunks(path, rows, **options))
    assert {len(piece) for piece in pieces[:-1]} <= {rows}
    assert all(piece.attrs["source"] == str(path) for piece in pieces)
    return pd.concat(pieces)


def test_a_late_date_decides_the_first_rows(save):
    frame = readings(300)
    path = save(frame.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y %H:%M"))
    assert_frame_equal(streamed(path), frame)
    assert_frame_equal(gedopt.read_table(path), frame)


@pytest.mark.parametrize(("last", "first"), [("1.250,5", 1250), ("1.5", 1.25)])
def test_a_late_number_decides_the_first_rows(save, last, first):
    path = save("a;b\n" + "1.250;7\n" * 1500 + f"{last};7\n")
    table = streamed(path)
    assert table["a"].iloc[0] == first
    assert_frame_equal(table, gedopt.read_table(path))
    assert table.index.equals(pd.RangeIndex(1501))


def test_a_late_comma_among_points_is_not_passed_over(save):
    path = save("a,b\n" + "1.250,7\n" * 1500 + '"1.250,5",7\n')
    with pytest.raises(gedopt.InputError, match="--decimal"):
        next(read_chunks(path, 70))
    assert streamed(path, decimal="comma")["a"].iloc[0] == 1250


def test_gaps_in_many_blocks_give_one_warning(save):
    frame = readings(300)
    frame.iloc[::50, 1] = np.nan
    with pytest.warns(gedopt.GedoptWarning, match=r"b \(6\)") as caught:
        table = streamed(save(frame.to_csv(na_rep="I/O Timeout")))
    assert len(caught) == 1
    assert_frame_equal(table, frame)


def test_a_late_fault_names_its_line_before_any_piece(save):
    path = save(readings(300).to_csv() + "\n2026-04-31 00:00,1,2,3\n")
    with pytest.raises(gedopt.InputError, match="line 303"):
        next(read_chunks(path, 70))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_remarks_over_several_lines_and_blocks(save, encoding):
    frame = readings(300)
    frame["note"] = pd.array([None] * 100 + ['Düse 2", zu\nund auf'] * 200, "str")
    path = save(frame.to_csv(lineterminator="\r\n").encode(encoding))
    assert_frame_equal(streamed(path), frame)


def test_the_repeated_hour_spans_blocks(save):
    frame = readings(300, "1min", "2026-10-25", "Europe/Oslo")
    path = save(frame.to_csv(date_format="%Y-%m-%d %H:%M"))
    assert_frame_equal(streamed(path, timezone="Europe/Oslo"), frame)


def test_other_forms_are_read_whole_and_cut(save):
    frame = readings(200)
    assert_frame_equal(streamed(save(frame[::-1].to_csv())), frame)
    long = frame.melt(ignore_index=False, var_name="tag")
    assert_frame_equal(streamed(save(long.to_csv())), frame)


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_parquet(tmp_path, zone):
    pytest.importorskip("pyarrow")
    frame = readings(2500, "1min", "2026-10-25" if zone else "2026-03-11", zone)
    frame.iloc[3, 1] = np.nan
    frame.rename_axis(None).to_parquet(tmp_path / "wide.parquet")
    assert_frame_equal(streamed(tmp_path / "wide.parquet"), frame)
    long = frame.melt(ignore_index=False, var_name="tag").reset_index()
    long.astype({"tag": "category"}).to_parquet(tmp_path / "long.parquet")
    assert_frame_equal(gedopt.read_table(tmp_path / "long.parquet"), frame)


def test_memory_does_not_grow_with_the_file(save, monkeypatch):
    monkeypatch.setattr("gedopt.tables._sources.text.BLOCK_BYTES", 100_000)
    peaks = []
    for rows in (15_000, 120_000):
        path = save(readings(rows, "1s").to_csv())
        tracemalloc.start()
        assert sum(map(len, read_chunks(path, 2000))) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
