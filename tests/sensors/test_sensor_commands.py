import json
from pathlib import Path

import pandas as pd
import pytest

import gedopt
from sensors.column_data import TRUTH, column, slow_column

CASES = Path(__file__).parents[1] / "data" / "cases"
QUICK = ("--target", "y", "--method", "subset_bic")


@pytest.fixture
def files(tmp_path):
    table = column(240)
    table.drop(columns="y").to_csv(tmp_path / "online.csv")
    table["y"][::4].shift(65, "min").to_csv(tmp_path / "lab.csv")
    return tmp_path / "online.csv", "--lab", tmp_path / "lab.csv"


def test_design_then_predict(cli, files, tmp_path):
    out = tmp_path / "out"
    ran = cli("sensor", "design", *files, *QUICK, "--delay", "1h", "-o", out, "--excel")
    assert ran.exit_code == 0, ran.stderr
    assert ran.stdout.startswith("2 inputs predict y")
    methods = pd.read_csv(out / "comparison.csv")["method"].tolist()
    assert methods == ["subset_bic", "training_mean", "last_lab_value"]
    sensor = gedopt.load(out / "sensor.json")
    assert sensor.inputs == list(TRUTH)
    assert sensor.excel_formula in (out / "equation.txt").read_text(encoding="utf-8")

    ran = cli("sensor", "predict", out / "sensor.json", *files, "-o", tmp_path / "y.csv", "--json")
    assert ran.exit_code == 0, ran.stderr
    rows = pd.read_csv(tmp_path / "y.csv")
    assert list(rows) == ["time", "value", "lower", "upper", "bias", "outside", "note"]
    expected = sensor.predict(column(240)).to_numpy()
    assert (rows["value"] - rows["bias"]).to_numpy() == pytest.approx(expected)
    assert rows["bias"].any()
    assert json.loads(ran.stdout)["rows"] == 240

    assert "(95% interval) at 2025-01-10 23:00" in cli("sensor", "predict", out, files[0]).stdout
    assert cli("sensor", "predict", out, files[0], "-o", files[0]).exit_code == 2


def test_options_reach_the_library(cli, files):
    options = (
        "--delay 1h --derive ratio=R/F --pct PCT=TI-1,P,1700,18.8 --lag L=1h,2h --force ratio,PCT "
        "--ignore R --group P,L --size 3 --present-inputs F --split random --repeats 2 "
        "--exclude 2025-01-02..2025-01-02 --screen t2 --json"
    )
    ran = cli("sensor", "design", *files, *QUICK, *options.split())
    assert ran.exit_code == 0, ran.stderr
    answer = json.loads(ran.stdout)
    assert {"ratio", "PCT"} < set(answer["inputs"])
    assert "L(t-2h)" in answer["frequency"]
    assert "R [t/h]" not in answer["frequency"]
    assert "present" in [row["method"] for row in answer["comparison"]]
    assert "2 random splits" in answer["finding"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--target", "z"], "no column 'z'"),
        ([*QUICK, "--delay", "90d"], "No lab value meets"),
        ([*QUICK, "--derive", "R/F"], "ratio=R/F"),
        ([*QUICK, "--jobs", "0"], "number of workers"),
    ],
)
def test_bad_input_ends_with_status_two(cli, files, tmp_path, words, message):
    ran = cli("sensor", "design", *files, *words, "-o", tmp_path / "out")
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert message in ran.stderr
    assert not (tmp_path / "out").exists()


def test_an_average_meets_only_lab_values_after_its_end(cli, tmp_path):
    table = column(400, every="15min")
    with pd.ExcelWriter(tmp_path / "plant.xlsx") as book:
        table.drop(columns="y").to_excel(book, sheet_name="tags")
        table["y"].resample("1h").mean().shift(70, "min").to_excel(book, sheet_name="lab")
    options = "--sheet", "tags", "--lab-sheet", "lab", "--every", "1h", "--size", 2, "--json"
    ran = cli("sensor", "design", tmp_path / "plant.xlsx", *QUICK, *options)
    assert json.loads(ran.stdout)["coefficients"] == pytest.approx(TRUTH, rel=0.02)


def test_a_target_of_words_is_called_not_numeric(cli, tmp_path):
    column().assign(y="on spec").to_csv(tmp_path / "data.csv")
    ran = cli("sensor", "design", tmp_path / "data.csv", *QUICK)
    assert ran.exit_code == 2
    assert "not numeric" in ran.stderr


def test_the_tower_works_as_it_is(cli, public_data):
    words = public_data / "distillation-tower.csv", "--target", "VapourPressure", "--json"
    answer = json.loads(cli("sensor", "design", *words).stdout)
    rows = pd.DataFrame(answer["comparison"]).set_index("method")
    assert rows.loc[answer["method"], "rmse"] < rows.loc["training_mean", "rmse"] / 2
    assert rows["search"].filter(like="subset").str.startswith("optimal").all()


def test_delays_are_told_and_a_scheduled_run_carries_on(cli, tmp_path):
    table, out = slow_column(800), tmp_path / "out"
    for name, rows in {"all": table, "first": table[:500], "rest": table[500:]}.items():
        rows.to_csv(tmp_path / f"{name}.csv")
    words = "--target", "y", "--method", "subset_dynamic", "-o", out, "--json"
    ran = cli("sensor", "design", tmp_path / "all.csv", *words)
    assert "Round 5 of 5" in ran.stderr
    assert "TI-204 leads the lab by 40 min." in json.loads(ran.stdout)["found"]
    assert pd.read_csv(out / "terms.csv")["dead_time"].max() == 2400
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("How long each input takes", "following the lab"))

    def last(name, *more):
        data = tmp_path / f"{name}.csv"
        ran = cli("sensor", "predict", out, data, "--lab", data, "--json", *more)
        return [row["upper"] for row in json.loads(ran.stdout)["predictions"][-300:]]

    last("first", "--state", tmp_path / "state.json")
    assert last("rest", "--state", tmp_path / "state.json") == pytest.approx(last("all"))


def test_a_zone_in_the_heading_lines_the_lab_up(cli):
    case = CASES / "hobo-zone"
    words = case / "readings.csv", "--lab", case / "lab.csv", "--target", "y", "--json"
    answer = json.loads(cli("sensor", "design", *words, "--method", "subset_dynamic").stdout)
    assert answer["coefficients"] == pytest.approx({"TS": 0.5}, rel=0.02)


def test_limits_stay_with_their_rows_when_averages_are_moved_to_their_ends(cli):
    words = CASES / "censored-target" / "readings.csv", "--target", "S", "--every", "1h", "--json"
    answer = json.loads(cli("sensor", "design", *words, "--method", "subset_bic").stdout)
    assert answer["coefficients"]["T1"] == pytest.approx(0.005, abs=0.0003)
