import numpy as np
import pandas as pd
import pytest

from gedopt import GedoptWarning, InputError
from gedopt.flowsheet import as_plant
from gedopt.measurements import meter_readings
from networks import splitter

PLANT = as_plant(
    splitter({"tag": "FI-101", "sigma": 2}, {"sigma": 1000, "unit": "kg/h"}, unit="t/h")
)


def test_tags_match_loosely_and_units_convert():
    table = pd.DataFrame({"bottom [t/d]": [1080], "other": ["x"], " fi-101 ": [100], "TOP": [6e4]})
    before = table.copy()
    assert meter_readings(PLANT, table).values == pytest.approx(np.array([[100, 60, 45]]))
    assert table.equals(before)


def test_a_missing_tag_is_named_with_the_nearest_column():
    with pytest.warns(GedoptWarning, match=r"FI-101 \(nearest column: 'FI_101.PV'\)"):
        read = meter_readings(PLANT, {"FI_101.PV": 100, "top": 6e4, "bottom": 45})
    assert np.isnan(read.values[0, 0])


def test_a_sentinel_is_a_gap():
    with pytest.warns(GedoptWarning, match="count as gaps"):
        read = meter_readings(PLANT, {"FI-101": 3.4e38, "top": np.inf, "bottom": 45})
    assert np.isnan(read.values[0]).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"a": 1}, "No column of the readings matches"),
        ({"FI-101": 1, "fi-101": 2}, "both hold FI-101"),
        ({"FI-101": "1,5", "top": 1, "bottom": 1}, "column 'FI-101', row 0: '1,5' is not a number"),
        ({"FI-101 [bar]": 1, "top": 1, "bottom": 1}, "different things"),
        (pd.DataFrame(columns=["top"]), "no rows"),
        ("readings.csv", "read_table"),
    ],
)
def test_bad_readings(readings, message):
    with pytest.raises(InputError, match=message):
        meter_readings(PLANT, readings)


def test_mixed_units_need_a_plant_unit():
    with pytest.raises(InputError, match="states none"):
        meter_readings(as_plant(splitter()), {"feed [kg/h]": 1, "top [t/h]": 1, "bottom": 1})
