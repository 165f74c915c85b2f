import json
from pathlib import Path

import pandas as pd
import pytest

import gedopt
from networks import plant_of, splitter
from placement_networks import catalogue

EXAMPLE = Path(__file__).parents[2] / "examples" / "placement"
PLANT, CANDIDATES = EXAMPLE / "plant.yaml", EXAMPLE / "candidates.csv"
TARGETS = {"S1": "1.5%", "S4": "2%"}
FLAGS = ("--target", "S1=1.5%", "--target", "S4=2%")


@pytest.mark.parametrize(
    "text",
    [
        "variable,sigma,cost\nS2,1.046,1500.5",
        "Quote of March\n\nStream;Sigma;Cost (EUR)\ns2;2,0 %;1.500,50",
        "Variable\tSigma [%]\tPrice\nS2\t2\t$1500.5",
        "variable,sigma (%),cost\nS2,2,1500.5",
        "variable,uncertainty,cost\nS2,±3.92%,1500.5",
        "variable,sigma,unit,cost\nS2,1046,kg/h,1500.5",
        "variable,sigma [kg/h],cost\nS2,1046,1500.5",
        "variable,sigma,cost\nS2,1046 kg/h,1500.5",
        "variable,sigma,floor,cost\nS2,0.1%,1.046,1500.5",
    ],
)
def test_one_meter_written_in_many_ways(text, tmp_path):
    (tmp_path / "offers.csv").write_text(text, encoding="utf-8")
    plan = gedopt.place_meters(PLANT, tmp_path / "offers.csv", {"S2": "1100 kg/h"})
    assert (plan.cost, plan.precision["sigma"]["S2"]) == (1500.5, pytest.approx(1.046))


def test_tables_from_python_and_excel_give_the_same_plan(tmp_path):
    import xlsxwriter

    table = pd.read_csv(CANDIDATES)
    with xlsxwriter.Workbook(tmp_path / "offers.xlsx") as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.0%"})
        sheet.write_row(0, 0, table.columns)
        for line, row in enumerate(table.itertuples(index=False), 1):
            sheet.write_row(line, 0, row)
            sheet.write(line, 1, float(row.sigma[:-1]) / 100, percent)
    forms = [gedopt.read_table(CANDIDATES), table.set_index("variable"), table.to_dict("records")]
    for candidates in (*forms, tmp_path / "offers.xlsx"):
        plan = gedopt.place_meters(PLANT, candidates, TARGETS)
        assert (plan.cost, set(plan.meters["type"])) == (3000, {"vortex"})


def test_every_fault_of_a_file_is_listed_with_its_line(tmp_path):
    rows = [
        "S9,1%,5",
        "S1,0,5",
        "S1,1%,",
        "S1,1%,-2",
        "S1,3 bar,5",
        ",1%,5",
        "S1,1%,$5",
        "S1,2%,€5",
    ]
    (tmp_path / "offers.csv").write_text(
        "\n".join(["variable,sigma,cost", *rows]), encoding="utf-8"
    )
    with pytest.raises(gedopt.InputError) as error:
        gedopt.place_meters(PLANT, tmp_path / "offers.csv", TARGETS)
    *lines, last = str(error.value).splitlines()
    reasons = ["no variable 'S9'", "above 0", "missing", "0 or more", "bar", "names no variable"]
    for number, (line, reason) in enumerate(zip(lines, reasons, strict=True), 2):
        assert f"offers.csv, line {number}: " in line
        assert reason in line
    assert "one currency" in last


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"targets": {}}, "no target"),
        ({"targets": ["S1"]}, "by name"),
        ({"targets": {"s_1": 1}}, "Did you mean 'S1'"),
        ({"targets": {"S1": 1, "s1": 2}}, "Keep one"),
        ({"targets": {"S1": "tight"}}, "above 0"),
        ({"after_loss": {"S1": float("nan")}}, "above 0"),
        ({"method": "pso"}, "exact or ga"),
        ({"time_limit": -1}, "seconds"),
        ({"candidates": pd.DataFrame({"variable": ["S1"], "sigma": [1]})}, "lacks cost"),
        ({"candidates": 3}, "a file or a table"),
        ({"plant": splitter(), "candidates": catalogue(["top"])}, "top has no 'nominal'"),
        ({"plant": splitter(top={"sigma": "1%"})}, "how large top usually is"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(change, reason):
    arguments = {"plant": PLANT, "candidates": CANDIDATES, "targets": TARGETS} | change
    with pytest.raises(gedopt.InputError, match=reason):
        gedopt.place_meters(**arguments)


def test_a_percentage_of_a_percentage_is_pointed_out():
    streams = {"a": {"to": "N", "nominal": 5}, "b": {"from": "N"}}
    plant = plant_of(streams, variables={"water": {"unit": "%", "nominal": 8}})
    with pytest.warns(gedopt.GedoptWarning, match="0.04 points"):
        plan = gedopt.place_meters(
            plant, catalogue(["water"], {0.1: 1, 0.03: 2}), {"water": "0.5%"}
        )
    assert plan.cost == 2


def test_the_command_writes_the_plan_its_tables_and_its_report(cli, tmp_path):
    run = cli("place", PLANT, CANDIDATES, *FLAGS, "-o", tmp_path, "--excel", "--json")
    answer = json.loads(run.stdout)
    assert (run.exit_code, answer["cost"], answer["warnings"]) == (0, 3000, [])
    assert answer["report"]["status"] == "optimal"
    assert pd.read_csv(tmp_path / "meters.csv").to_dict("records") == answer["meters"]
    curve = pd.read_csv(tmp_path / "cost_curve.csv", index_col="factor")
    assert curve["cost"].is_monotonic_decreasing
    assert (curve["cost"][1.0], curve["cost"][2.0]) == (3000, 1600)
    assert set(curve["status"]) == {"optimal"}
    without = pd.read_csv(tmp_path / "contributions.csv", index_col=["meter_on", "variable"])
    assert without.loc["S2", "needed"].to_dict() == {"S1": True, "S4": False}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('<g class="new"') == 2
    for heading in (
        "Targets, before and after",
        "each meter contributes",
        "Cost against precision",
    ):
        assert heading in page


@pytest.mark.parametrize(
    ("target", "said"), [("S1=0.1%", "No purchase"), ("S1=50%", "Buy 1 meter")]
)
def test_the_command_reports_whatever_it_finds(cli, tmp_path, target, said):
    run = cli("place", PLANT, CANDIDATES, "--target", target, "-o", tmp_path)
    assert (run.exit_code, "Warning" in run.stderr) == (0, False)
    assert run.stdout.startswith(said)


@pytest.mark.parametrize("flags", [(), ("--target", "S1"), (*FLAGS, "--target", "S1=3%")])
def test_the_command_refuses_unclear_targets(cli, flags):
    run = cli("place", PLANT, CANDIDATES, *flags)
    assert (run.exit_code, "--target" in run.stderr) == (2, True)


def test_check_points_to_place(cli):
    assert "gedopt place" in cli("check", PLANT).stdout
