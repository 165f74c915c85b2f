import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gedopt

EXAMPLES = Path(__file__).parents[2] / "examples"
TABLES = ("reconciled.csv", "sigma.csv", "summary.csv", "suspects.csv")


def test_published_readings_give_the_published_flows(cli, tmp_path):
    run = cli("reconcile", "separator", EXAMPLES / "separator-readings.csv", "-o", tmp_path)
    assert run.exit_code == 0 and run.stdout.startswith("There is a gross error on S1")
    assert {file.name for file in tmp_path.iterdir()} == {*TABLES, "report.html"}
    flows = pd.read_csv(tmp_path / "reconciled.csv").loc[0]
    assert flows.to_dict() == pytest.approx({"S1": 8.38, "S2": 5.06, "S3": 3.32}, abs=0.004)


def test_streaming_changes_no_output(cli, tmp_path, monkeypatch):
    file, truth = tmp_path / "readings.csv", tmp_path / "truth.csv"
    cli("simulate", "water", "--rows", 300, "--bias", "S4=25%@100", "-o", file, "--truth", truth)
    error = gedopt.read_table(file)["S4"] - gedopt.read_table(truth)["S4"]
    assert [error[:100].mean(), error[100:].mean()] == pytest.approx([0, 1.75], abs=0.05)
    whole = cli("reconcile", "water", file, "--eliminate", "-o", tmp_path / "whole")
    monkeypatch.setattr("gedopt.cli._commands.reconcile.CHUNK_CELLS", 13 * 70)
    pieces = cli("reconcile", "water", file, "--eliminate", "-o", tmp_path / "pieces")
    assert pieces.stdout == whole.stdout and whole.stdout.startswith("S4 reads about 1.7")
    for name in TABLES:
        one, other = (pd.read_csv(tmp_path / folder / name) for folder in ("whole", "pieces"))
        pd.testing.assert_frame_equal(one, other)


def test_json_is_strict_and_holds_the_warnings(cli, tmp_path):
    (tmp_path / "one.csv").write_text("S1,S22\n9.2,4.8\n", encoding="utf-8")
    run = cli("reconcile", "separator", tmp_path / "one.csv", "--json", "-o", tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "no column in one.csv for S2" in report and str(tmp_path) not in report
    answer = json.loads(run.stdout, parse_constant=pytest.fail)
    assert answer["values"] == [{"S1": 9.2, "S2": None, "S3": None}]
    assert "nearest column: 'S22'" in answer["warnings"][0] and "Warning:" in run.stderr
    assert json.loads(cli("check", "steam", "--json").stdout)["dof"] == 11


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["check", "nowhere.yaml"], "no plant file"),
        (["reconcile", "water", "nowhere.csv"], "nowhere.csv"),
        (["reconcile", "water", EXAMPLES / "vdi2048-readings.csv"], "No column of"),
        (["reconcile", EXAMPLES / "steam-readings.csv", "steam"], "plant first"),
        (["simulate", "water", "--bias", "S4", "-o", "x.csv"], "Cannot plant"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(cli, words, message):
    run = cli(*words)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("words", "spared"),
    [
        (["--help"], ["numpy", "pandas"]),
        (
            ["reconcile", "steam", str(EXAMPLES / "steam-readings.csv")],
            ["numba", "pint", "pyomo", "sklearn", "scipy.stats", "scipy.optimize"],
        ),
    ],
)
def test_a_quick_start_loads_nothing_heavy(words, spared):
    command = [sys.executable, "-X", "importtime", "-m", "gedopt", *words]
    run = subprocess.run(command, capture_output=True, text=True, errors="replace", check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in loaded and loaded.isdisjoint(spared)


@pytest.mark.parametrize("every", [None, "2h"])
def test_pieces_of_a_file_share_counters_samples_and_limits(cli, tmp_path, monkeypatch, every):
    plant, readings, lab = (tmp_path / name for name in ("plant.yaml", "readings.csv", "lab.csv"))
    plant.write_text(
        "unit: t/h\nstreams:\n  feed: {to: N, sigma: 1, totaliser: true}\n"
        "  top: {from: N, sigma: 1, hold: 9h}\n  bottom: {from: N, sigma: 1, open: XV}\n"
    )
    table = {
        "feed": range(0, 3000, 100),
        "bottom": [90, 0, 91] * 10,
        "XV": ["On", "Off", "On"] * 10,
    }
    pd.DataFrame(table, pd.date_range("2026-03-01", periods=30, freq="h", name="time")).to_csv(
        readings
    )
    lab.write_text("time,top\n2026-03-01 02:00,11\n2026-03-01 14:00,<8\n")
    monkeypatch.setattr("gedopt.cli._commands.reconcile.CHUNK_CELLS", 3 * 4)
    options = ("--lab", lab, "-o", tmp_path / "out", *(("--every", every) if every else ()))
    assert cli("reconcile", plant, readings, *options).exit_code == 0
    with pytest.warns(gedopt.GedoptWarning):
        whole = gedopt.reconcile(plant, gedopt.read_table(readings), every=every, lab=lab)
    pieces = pd.read_csv(tmp_path / "out" / "reconciled.csv", index_col=0)
    assert pieces.to_numpy() == pytest.approx(whole.values.to_numpy(), rel=1e-6, nan_ok=True)
