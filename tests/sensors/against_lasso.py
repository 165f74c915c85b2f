"""The recommended sensor against LassoCV: both see a plant's first half, and predict its second.

python tests/sensors/against_lasso.py [--plants 110] [--first 1000] [--data FOLDER]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gedopt import read_table
from gedopt.sensors import design


def contest(table, target, **options):
    first, second = table.iloc[: len(table) // 2], table.iloc[len(table) // 2 :]
    tags = table.columns.drop(target)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sensor = design(first, target, **options).sensor
        lasso = make_pipeline(StandardScaler(), LassoCV()).fit(first[tags], first[target])
    truth, ours = second[target], sensor.predict_interval(second)
    return {
        "method": sensor.method,
        "inputs": len(sensor.inputs),
        "lasso_inputs": np.count_nonzero(lasso[-1].coef_),
        "rmse": np.sqrt(np.mean((truth - ours["value"]) ** 2)),
        "lasso_rmse": np.sqrt(np.mean((truth - lasso.predict(second[tags])) ** 2)),
        "covered": truth.between(ours["lower"], ours["upper"]).mean(),
    }


def summary(rows):
    ratio = rows["rmse"] / rows["lasso_rmse"]
    return pd.Series(
        {
            "rmse_ratio": np.exp(np.log(ratio).mean()),
            "worst": ratio.max(),
            "no_worse": (ratio <= 1).mean(),
            "within_5%": (ratio <= 1.05).mean(),
            "inputs": rows["inputs"].mean(),
            "lasso_inputs": rows["lasso_inputs"].mean(),
            "fewer": (rows["inputs"] < rows["lasso_inputs"]).mean(),
            "both": ((ratio <= 1) & (rows["inputs"] < rows["lasso_inputs"])).mean(),
            "covered": rows["covered"].mean(),
        }
    )


if __name__ == "__main__":
    from simulated_plants import TROUBLES, plant

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=110)
    parser.add_argument("--first", type=int, default=1000, help="seeds below 1000 shaped the rule")
    parser.add_argument("--data", type=Path, help="folder with the tower and the debutanizer")
    asked = parser.parse_args()
    if seeds := range(asked.first, asked.first + asked.plants):
        rows = pd.DataFrame([contest(plant(seed), "y") for seed in seeds])
        table = rows.groupby(np.array([TROUBLES[s % len(TROUBLES)] for s in seeds])).apply(summary)
        table.loc["all"] = summary(rows)
        print(table.round(3).to_string())
    if asked.data:
        tower = read_table(asked.data / "distillation-tower.csv")
        column = read_table(asked.data / "debutanizer.txt")
        real = {
            "tower": contest(tower, "VapourPressure"),
            "debutanizer": contest(column, column.columns[-1]),
        }
        print(pd.DataFrame.from_dict(real, orient="index").round(4).to_string())
