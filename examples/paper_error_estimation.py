"""Dobos et al. 2022, "Machine Learning based gross error estimation for allocation systems".

Prints our figures beside the paper's: the global test's power, ten regressors on the water
plant, and five on the offshore plant. All data are simulated.
"""

import argparse
from dataclasses import replace

import pandas as pd

import gedopt
from gedopt.ensembles import make_regressor, score_alarms, score_estimates, simulate_faults

# Tables A1 to A6, by bias and alpha.
GLOBAL_POWER = {
    (0.10, 0.05): 0.6815,
    (0.10, 0.01): 0.5521,
    (0.15, 0.05): 0.8715,
    (0.15, 0.01): 0.7708,
    (-0.10, 0.05): 0.7555,
    (-0.10, 0.01): 0.6217,
}
# With a bias of +10%: the MSE of Table 3, and the power at 95% of Table A1.
WATER = {
    "nearest_neighbors": (0.006309, 0.7789),
    "bagging": (0.007843, 0.8892),
    "random_forest": (0.007846, 0.8896),
    "extra_trees": (0.007884, 0.8989),
    "gradient_boosting": (0.008030, 0.9018),
    "histogram_boosting": (0.008773, 0.8946),
    "decision_tree": (0.015683, 0.9153),
    "adaboost": (0.016905, 0.9210),
    "bayesian_ridge": (0.017977, 0.8393),
    "linear": (0.017982, 0.8394),
}
# Table 5: the power at 95% on three meters.
OFFSHORE_METERS = ("camelot_oil", "merlin_lift_gas", "merlin_gas")
OFFSHORE = {
    "nearest_neighbors": (0.201, 0.161, 0.194),
    "extra_trees": (0.923, 0.875, 0.897),
    "random_forest": (0.920, 0.870, 0.891),
    "bagging": (0.923, 0.865, 0.894),
    "gradient_boosting": (0.917, 0.871, 0.895),
}
QUICK = ("nearest_neighbors", "decision_tree", "bayesian_ridge", "linear")


def global_power(rows=1000):
    """The paper's figures come out only if each sigma is a fixed share of the reading."""
    water = gedopt.Flowsheet.load("water")
    shares = [
        replace(meter, sigma=0.0, relative=meter.sigma / water.variables[meter.variable].nominal)
        for meter in water.meters
    ]
    readings = {"fixed sigma": water, "sigma in %": replace(water, meters=tuple(shares))}
    table = pd.Series(GLOBAL_POWER).rename_axis(["bias", "alpha"]).to_frame("paper")
    for bias in table.index.unique("bias"):
        test = simulate_faults(water, rows, bias, random_state=1)
        for name, plant in readings.items():
            p_values = gedopt.run_tests(plant, test.readings, ["global"]).p_values["global"]
            for alpha in (0.05, 0.01):
                power = score_alarms(test, p_values < alpha).overall["power"]
                table.loc[(bias, alpha), name] = power
    return table


def fitted(plant, names, rows):
    training = simulate_faults(plant, rows, random_state=0)
    for name in names:
        yield name, make_regressor(name).fit(training.readings, training.bias)


def water_regressors(names, rows=1000):
    test = simulate_faults("water", rows, 0.10, random_state=1)
    busier = simulate_faults("water", rows, 0.10, random_state=2, throughput=1.1)
    table = {}
    for name, regressor in fitted("water", names, rows):
        usual, moved = (
            score_estimates(trials, regressor.predict(trials.readings)).overall
            for trials in (test, busier)
        )
        table[name] = {
            "paper mse": WATER[name][0],
            "mse": usual["mse"],
            "paper power": WATER[name][1],
            "power": usual["power"],
            "avti": usual["avti"],
            "false alarms": usual["false_alarms"],
            "at +10% flow": moved["false_alarms"],
        }
    table["no correction"] = {"mse": score_estimates(test, 0 * test.bias).overall["mse"]}
    return pd.DataFrame(table).T


def offshore_regressors(rows=1000):
    test = simulate_faults("offshore", rows, 0.10, random_state=1)
    table = {}
    for name, regressor in fitted("offshore", OFFSHORE, rows):
        scores = score_estimates(test, regressor.predict(test.readings))
        table[name] = {"false alarms": scores.overall["false_alarms"]}
        for meter, published in zip(OFFSHORE_METERS, OFFSHORE[name], strict=True):
            table[name][f"paper {meter}"] = published
            table[name][meter] = scores.per_stream.loc[meter, "power"]
    return pd.DataFrame(table).T


def show(title, table):
    text = table.to_string(float_format="{:.4g}".format, na_rep="-")
    print(f"\n{title}\n{text}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="all ten regressors, and offshore")
    full = parser.parse_args().full
    if not full:
        print("Quick run of the four fastest regressors; --full runs all ten, and offshore.")
    show("Power of the global test on water", global_power())
    show("Regressors on water, bias +10%, at 95%", water_regressors(WATER if full else QUICK))
    if full:
        show("Power on offshore, bias +10%, at 95%", offshore_regressors())


if __name__ == "__main__":
    main()
