import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gedopt
from gedopt.tables._read import read_cells


def column(*cells, separator=";"):
    rows = (f'2026-03-{day:02}{separator}"{cell}"\n' for day, cell in enumerate(cells, 1))
    return f"time{separator}a\n" + "".join(rows)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.250,5", "1.250"], [1250.5, 1250]),
        (["1,250.5", "1,250"], [1250.5, 1250]),
        (["1,250", "0,125"], [1.25, 0.125]),
        (["1,250", "1250,500"], [1.25, 1250.5]),
        (["1,250", "1,250,000"], [1250, 1_250_000]),
        (["1.001", "1.250.000"], [1001, 1_250_000]),
        (["1 250,5", "1\xa0250", "1\u202f250"], [1250.5, 1250, 1250]),
        (["1'250.5", "1’250"], [1250.5, 1250]),
        (["12,34,567.5"], [1_234_567.5]),
        (["1,250E+03", "1,5e-1"], [1250, 0.15]),
        (["1.5D+02", "+.5", "5."], [150, 0.5, 5]),
        (["−1,5", "2,5-", " 3 ", "１２", "'7"], [-1.5, -2.5, 3, 12, 7]),
        (["12.5", "13,5"], [12.5, 13.5]),
    ],
)
def test_ways_to_write_numbers(read, separator, cells, values):
    assert read(column(*cells, separator=separator))["a"].tolist() == values


@pytest.mark.parametrize(
    ("cell", "separator"), [("1,250", ","), ("1,250", ";"), ("1.250", ";"), ("1.250", "\t")]
)
def test_a_lone_mark_before_three_digits_is_refused(read, cell, separator):
    text = column("748", cell, separator=separator)
    with pytest.raises(gedopt.InputError, match=rf"line 3, column 'a': '{cell}'.*--decimal"):
        read(text)
    own, other = ("comma", "point") if "," in cell else ("point", "comma")
    assert read(text, decimal=own)["a"].tolist() == [748, 1.25]
    assert read(text, decimal=other)["a"].tolist() == [748, 1250]


def test_the_rest_of_the_file_settles_it(read):
    assert read("a;b\n1.250;2,5\n")["a"].item() == 1250
    assert read("a,b\n1.250,748\n")["a"].item() == 1.25
    assert read("a\tb\n1.250\t74.800\n")["a"].item() == 1.25
    assert read("Zeit;a;b\n13.03.2026;1,250;74,800\n")["a"].item() == 1.25


def test_a_column_with_both_marks_settles_nothing(read):
    with pytest.raises(gedopt.InputError, match="'1,250' is ambiguous"):
        read(column("1.5", "2,5", "1,250"))


def test_the_file_outranks_the_option_aloud(read):
    assert read(column("1.5", "1.250"), "decimal point", decimal="comma")["a"].tolist() == [
        1.5,
        1.25,
    ]


@pytest.mark.parametrize(
    "cell", ["1.2.3", "12,34,5", "1 2", "about 5", "5-6", "inf", "nan", "1e999"]
)
def test_what_is_nearly_a_number_is_a_gap(read, cell):
    np.testing.assert_array_equal(read(column("1.5", cell), "a (1)")["a"], [1.5, np.nan])


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=20),
    marks=st.sampled_from([",.", ".,", " ,", "\xa0,", "'.", " ."]),
    separator=st.sampled_from(",;\t|"),
)
def test_any_style_reads_back(tmp_path_factory, cents, marks, separator):
    style = str.maketrans(",.", marks)
    cells = [f"{cent / 100:,.2f}".translate(style) for cent in cents]
    path = tmp_path_factory.getbasetemp() / "style.csv"
    path.write_text(column(*cells, separator=separator), encoding="utf-8")
    assert gedopt.read_table(path)["a"].tolist() == [cent / 100 for cent in cents]


def test_cells_keep_their_text_and_lines(save):
    cells = read_cells(save("Streams\n\nStream;Tag;Sigma\n010;NO;1.250\n1e3; x ;2,5%\n"))
    assert cells.rows[2:] == [["010", "NO", "1.250"], ["1e3", "x", "2,5%"]]
    assert cells.lines == [1, 3, 4, 5]
    assert [cells.number(text) for text in ("1.250", "2,5", "2,5%", "NO", "")] == [
        1250,
        2.5,
        None,
        None,
        None,
    ]


def test_cells_refuse_a_doubtful_number(save):
    path = save('Stream,Sigma\nfeed,"1,250"\ntop,1.250\n')
    assert read_cells(path).number("1.250") == 1.25
    with pytest.raises(gedopt.InputError, match="line 2: '1,250' is ambiguous"):
        read_cells(path).number("1,250")
    assert read_cells(path, decimal="point").number("1,250") == 1250
