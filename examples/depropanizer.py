"""Tables 1 and 2 of Mojto et al., for the simulated depropanizer of depropanizer_data.py.

python examples/depropanizer.py [--repeats 50] [--jobs -1]
"""

import argparse

import pandas as pd
from depropanizer_data import SHUTDOWN, simulate

from gedopt.sensors import design

COLUMNS = {
    "ols": "OLSR",
    "pca": "PCA",
    "pls": "PLS",
    "lasso": "LASSO",
    "subset_adjr2": "SS",
    "subset_cv": "SS-CV",
    "present": "Ref",
    "training_mean": "Mean",
    "last_lab_value": "Last",
}


def compare(**split):
    """Follow the paper: 11 inputs, the shutdown excluded, MCD, and a reference of three inputs."""
    online, lab = simulate()
    return design(
        online,
        "xB",
        lab=lab,
        delay="1h",
        exclude=[tuple(online.index[SHUTDOWN][[0, -1]])],
        derived={"R/F": "R / F", "QB/F": "QB / F"},
        present=["pB", "TCB", "QB/F"],
        screen="mcd",
        update="bias",
        methods=list(COLUMNS)[:6],
        **split,
    )


def paper_table(study):
    """Lay the comparison out as the paper does. It screens the test rows too; we show both."""
    table = study.comparison.loc[list(COLUMNS)].rename(COLUMNS)
    components = table["components"].map(lambda n: "" if pd.isna(n) else f" ({n:.0f})")
    rows = {
        "inputs": table["inputs"].map("{:.0f}".format) + components,
        "RMSE": table["rmse_screened"].map("{:.3f}".format),
        "RMSE, unscreened": table["rmse"].map("{:.3f}".format),
        "BC [%]": (100 * table["corrections"]).map("{:.1f}".format),
    }
    return pd.DataFrame(rows).T.rename_axis(columns=None).to_string()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=50, help="number of random splits")
    parser.add_argument("--jobs", type=int, default=None, help="worker processes")
    asked = parser.parse_args()
    study = compare(n_jobs=asked.jobs)
    print("Simulated depropanizer. What each screen removes from the training half:")
    print(study.screening.drop(columns="applied").to_string())
    print("\nTable 1. First half against second")
    print(paper_table(study))
    print(f"\nTable 2. Means over {asked.repeats} random splits")
    print(paper_table(compare(split="random", repeats=asked.repeats, n_jobs=asked.jobs)))
