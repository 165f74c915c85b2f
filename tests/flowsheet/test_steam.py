"""Water and steam: the standard's check values, slopes, units, and states out of range."""

import warnings

import numpy as np
import pytest
import seuif97
from hypothesis import given
from hypothesis import strategies as st

import gedopt
from gedopt import GedoptWarning, InputError
from gedopt.flowsheet import steam

PLANT = """
variables:
  p: {unit: barg, sigma: 0.05}
  T: {unit: K, sigma: 0.5}
  t: {unit: degC}
  dT: {unit: delta_degC}
  bare: {}
  h: {unit: kJ/kg}
  hj: {unit: J/kg}
  m: {unit: kg/s}
equations:
  - %s
"""


def call(name, *state):
    return steam.PROPERTIES[name](*state)


# The verification tables of IAPWS R7-97, in MPa and K.
@pytest.mark.parametrize(
    ("phase", "mpa", "kelvin", "enthalpy", "volume"),
    [
        ("water", 3, 300, 115.331273, 0.100215168e-2),
        ("water", 80, 300, 184.142828, 0.971180894e-3),
        ("water", 3, 500, 975.542239, 0.120241800e-2),
        ("steam", 0.0035, 300, 2549.91145, 39.4913866),
        ("steam", 0.0035, 700, 3335.68375, 92.3015898),
        ("steam", 30, 700, 2631.49474, 0.542946619e-2),
    ],
)
def test_single_phases_match_the_standard(phase, mpa, kelvin, enthalpy, volume):
    state = (10 * mpa, kelvin - 273.15)
    assert call(f"h_{phase}", *state) == pytest.approx(enthalpy, rel=1e-8)
    assert call(f"rho_{phase}", *state) == pytest.approx(1 / volume, rel=1e-8)


def test_saturation_matches_the_standard_and_the_single_phases():
    pressures = call("p_sat", np.array([300, 500, 600]) - 273.15)
    assert pressures == pytest.approx([0.0353658941, 26.3889776, 123.443146], rel=1e-8)
    boiling = call("T_sat", [1, 10, 100])
    assert boiling + 273.15 == pytest.approx([372.755919, 453.035632, 584.149488], rel=1e-8)
    assert call("h_liquid", [1, 10, 100]) == pytest.approx(call("h_water", [1, 10, 100], boiling))
    assert call("h_vapour", [1, 10, 100]) == pytest.approx(call("h_steam", [1, 10, 100], boiling))


@given(st.floats(-2, 3), st.floats(1, 799))
def test_ranges_are_the_regions_of_the_standard_and_slopes_obey_thermodynamics(log_p, t):
    p = 10**log_p
    region = seuif97.pt(p / 10, t, 16)
    for number, phase in ((1, "water"), (2, "steam")):
        h, rho = steam.PROPERTIES[f"h_{phase}"], steam.PROPERTIES[f"rho_{phase}"]
        assert (not np.any(h.excess(np.array(p), np.array(t)))) == (region == number)
        assert h(p, t + 1) > h(p, t)
        if region == number:
            by_p, by_t = h.slopes(p, t)
            assert by_t == pytest.approx(seuif97.pt(p / 10, t, 8), rel=1e-4)
            # dh/dp = v - T dv/dT, where 1 m³ bar is 100 kJ.
            expansion = (t + 273.15) * rho.slopes(p, t)[1] / rho(p, t)
            assert by_p == pytest.approx(100 / rho(p, t) * (1 + expansion), rel=2e-3, abs=1e-4)


def test_arguments_are_converted_and_sigma_is_carried(plant_from):
    plant = plant_from(PLANT % "h = h_water(p, T)")
    result = gedopt.reconcile(plant, {"p": 30 - 1.01325, "T": 300})
    assert result.values.loc[0, "h"] == pytest.approx(115.331273)
    assert result.sigma.loc[0, "h"] == pytest.approx(0.5 * 4.17301218, rel=1e-4)


def test_an_unmeasured_temperature_is_found_from_its_enthalpy(plant_from):
    plant = plant_from("""
        variables: {T: {unit: degF}, h: {unit: kJ/kg, sigma: 1}}
        equations: [h = h_steam(300, T)]
    """)
    assert gedopt.reconcile(plant, {"h": 2631.49474}).values.loc[0, "T"] == pytest.approx(800.33)


@pytest.mark.parametrize(
    "equation",
    [
        "t = T_sat(p) - 5",
        "dT = T_sat(p) - t",
        "hj = 1000 * h_water(p, T)",
        "h = h_steam(p, T_sat(p) + 20)",
        "bare = m * (h_vapour(p) - h)",
        "h = h_water(30, 25)",
    ],
)
def test_what_keeps_to_one_unit_is_accepted(plant_from, equation):
    assert "h" in plant_from(PLANT % equation).names


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("h = h_water(p, T + 5)", "must be one variable"),
        ("h = h_water(p / 10, t)", "must be one variable"),
        ("T = T_sat(p)", "gives temperature in degC, but T is in K"),
        ("dT = T_sat(p) - T", "but T is in K"),
        ("p = p_sat(T)", "but p is in barg"),
        ("h = p_sat(T)", "but h is in kJ/kg"),
        ("hj = h_liquid(p)", "but hj is in J/kg"),
        ("m * hj = m * (h_vapour(p) - h)", "but hj is in J/kg"),
        ("h = h_water(T, p)", "needs a pressure where T stands"),
        ("h = h_water(p, dT)", "needs a temperature"),
        ("h = h_water(p, bare)", "no stated unit"),
        ("h = h_water(p)", r"write h_water\(p, T\)"),
        ("h = h_vapor(p)", "Did you mean 'h_vapour'"),
        ("h = h_water(1, 150)", "is steam.*boils at 99.606"),
        ("h = h_steam(250, 380)", "near the critical point"),
        ("h = h_steam(10, 900)", "outside its range"),
        ("h = h_liquid(300)", "outside the range in which water boils"),
    ],
)
def test_what_would_mix_units_or_phases_is_refused(plant_from, equation, message):
    with pytest.raises(InputError, match=f"line 12: .*{message}"):
        plant_from(PLANT % equation)


def test_a_row_in_the_wrong_phase_has_no_answer_but_noise_at_boiling_passes(plant_from):
    plant = plant_from(PLANT % "h = h_water(p, T)")
    readings = {"p": [9, 9, 9, -3], "T": [400, 453.8, 470, 400]}
    with pytest.warns(GedoptWarning, match="h_water is asked for 10.013 bar.*which is steam"):
        result = gedopt.reconcile(plant, readings)
    assert result.values["h"].isna().tolist() == [False, False, True, True]
    assert result.values.loc[1, "h"] == pytest.approx(766, abs=1)
    assert "outside its range" in result.summary.loc[3, "note"]


def test_the_pyomo_model_holds_the_functions(plant_from):
    import pyomo.environ as pyo

    plant = plant_from("""
        variables:
          p: {unit: MPa, sigma: 0.01}
          T: {unit: K, sigma: 1}
          h: {unit: kJ/kg, sigma: 3}
        equations: ["h = h_water(p, T)"]
    """)
    reading = {"p": 3, "T": 301, "h": 113}
    model = gedopt.reconciliation_model(plant, reading)
    with warnings.catch_warnings(action="error"):
        report = gedopt.solve(model)
    direct = gedopt.reconcile(plant, reading)
    assert report.objective == pytest.approx(direct.summary.loc[0, "statistic"])
    model.more = pyo.Constraint(expr=model.T == 300)
    model.p.fix(3)
    assert gedopt.solve(model).status == "feasible"
    assert pyo.value(model.h) == pytest.approx(115.331273)
