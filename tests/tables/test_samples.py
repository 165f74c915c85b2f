import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gedopt
from gedopt.tables._labels import split_label


@pytest.mark.parametrize(
    "name", ["clean", "excel-german", "long", "long-scada", "time-value-pairs"]
)
def test_each_form_gives_the_clean_table(read, inputs, clean, name):
    assert_frame_equal(read(inputs / f"{name}.csv"), clean)


def test_units_stay_in_the_labels(read, inputs, clean):
    assert_frame_equal(read(inputs / "three-header-rows.csv"), clean.add_suffix(" [TPH]"))
    table = read(inputs / "other-units.csv")
    assert [split_label(label)[1] for label in table] == ["kg/h", "t/h", "t/d"]
    np.testing.assert_allclose(table / [1000, 1, 24], clean)


def test_shuffled_columns_and_remarks(read, inputs, clean):
    table = read(inputs / "shuffled.csv").rename(columns=str.upper)
    assert_frame_equal(table[clean.columns], clean)
    assert table["OPERATOR NOTE"].tolist() == ["ok"] * 4


def test_status_words_are_counted_in_one_warning(read, inputs, clean):
    table = read(inputs / "gaps-status-words.csv", "FI-101 (1), FI-102 (2) and FI-103 (1)")
    assert table.isna().sum(axis=1).tolist() == [1, 1, 1, 1]
    assert_frame_equal(table.fillna(clean), clean)


def test_ambiguous_dates_are_refused_and_the_option_settles_them(read, inputs):
    path = inputs / "refuse-day-or-month.csv"
    with pytest.raises(gedopt.InputError, match=r"'01/02/2026' \(line 2\).*--day-first"):
        read(path)
    assert read(path, dayfirst=True).index[0] == pd.Timestamp("2026-02-01")
    assert read(path, dayfirst=False).index[0] == pd.Timestamp("2026-01-02")


def test_one_line_says_how_the_file_was_read(read, inputs, caplog):
    caplog.set_level("INFO", "gedopt")
    table = read(inputs / "excel-german.csv")
    assert caplog.messages == [table.attrs["read_as"]]
    for fact in ("4 rows", "semicolon", "line 3", "'Zeit'", "decimal comma", "day first"):
        assert fact in caplog.messages[0]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(read, inputs, clean, encoding, end):
    text = (inputs / "clean.csv").read_text(encoding="utf-8").replace("FI-101", "Düse [°C]")
    table = read(text.replace("\n", end).encode(encoding))
    assert_frame_equal(table, clean.rename(columns={"FI-101": "Düse [°C]"}))


@pytest.mark.parametrize(
    ("encoding", "tag"),
    [
        ("cp1251", "Расход сырья"),
        ("cp932", "フィード流量"),
        ("gbk", "进料流量"),
        ("cp949", "공급유량"),
    ],
)
def test_other_scripts_are_read_with_a_warning(read, encoding, tag):
    content = f"{tag},b\n1.5,2\n".encode(encoding)
    assert read(content, "--encoding").columns[0] == tag
    assert read(content, encoding=encoding).columns[0] == tag


def test_a_stray_byte_leaves_utf8_as_it_is(read):
    assert list(read("Düse ä ö ü,b".encode() + b"\xb0\n1.5,2\n")) == ["Düse ä ö ü", "b°"]


def test_the_content_counts_and_not_the_name(read, save, inputs, clean):
    content = (inputs / "clean.csv").read_bytes()
    assert_frame_equal(read(save(content, "export.xls")), clean)
    assert_frame_equal(read(save(gzip.compress(content), "export.csv.gz")), clean)


def test_public_data_read_as_they_are(read, public_data):
    tower = pd.read_csv(public_data / "distillation-tower.csv", index_col=0, parse_dates=True)
    tower = tower.rename(columns=str.strip).rename_axis("time")
    assert_frame_equal(read(public_data / "distillation-tower.csv"), tower)
    cell = read(public_data / "flotation-cell.csv")
    assert cell.shape == (2922, 5)
    assert cell.index[0] == pd.Timestamp("2004-12-15 19:57:01")
    column = read(public_data / "debutanizer.txt")
    assert list(column) == ["u1", "u2", "u3", "u4", "u5", "u6", "u7", "y"]
    np.testing.assert_array_equal(column, np.loadtxt(public_data / "debutanizer.txt", skiprows=2))
    longley = pd.read_csv(public_data / "longley.csv", dtype=float)
    assert_frame_equal(read(public_data / "longley.csv"), longley)


def test_a_small_csv_needs_nothing_heavy_and_no_pyarrow(inputs):
    code = (
        "import sys, gedopt\n"
        "class Hide:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'pyarrow': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, Hide)\n"
        "for path in sys.argv[1:]: assert len(gedopt.read_table(path)) == 4\n"
        "heavy = {'scipy', 'pint', 'numba', 'python_calamine', 'xlsxwriter', 'sklearn', 'pyomo'}\n"
        "assert not heavy & set(sys.modules)"
    )
    paths = [inputs / f"{name}.csv" for name in ("clean", "long", "shuffled")]
    subprocess.run([sys.executable, "-c", code, *paths], check=True)
