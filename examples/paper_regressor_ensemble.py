"""Dobos et al., "A weighted ensemble of regression methods for gross error identification problem".

Prints our test MSE beside the paper's Tables I and III. Trains on raw readings with biases
of up to 25%, and tests on biases of up to 5%. All data are simulated.
"""

import argparse

import pandas as pd

from gedopt.ensembles import compare, rank_methods

SYSTEMS = {"separator": "S1", "recycle": "S2", "mineral": "S3", "steam": "S4"}
# A value per system. The paper's ensemble is its GA.
PUBLISHED = {
    ("random_forest", "gradient_boosting"): {
        "random_forest": (0.021055, 0.089433, 8.954313, 0.565045),
        "gradient_boosting": (0.019602, 0.073892, 6.209644, 0.522243),
        "BEM": (0.019701, 0.077728, 6.840754, 0.516814),
        "LS": (0.019442, 0.055522, 3.918852, 0.507476),
        "GA": (0.019417, 0.054523, 3.718571, 0.500162),
    },
    ("bayesian_ridge", "ridge", "histogram_boosting"): {
        "bayesian_ridge": (0.024818, 0.057670, 5.182465, 0.933948),
        "ridge": (0.024774, 0.057846, 5.197063, 0.936405),
        "histogram_boosting": (0.020179, 0.108532, 8.625569, 0.681322),
        "BEM": (0.020089, 0.064989, 5.002093, 0.676290),
        "LS": (0.019770, 0.081334, 4.062159, 2.504710),
        "GA": (0.019526, 0.054844, 3.877229, 0.607045),
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's sizes, all four plants")
    parser.add_argument("--jobs", type=int, help="worker processes")
    options = parser.parse_args()
    plants = list(SYSTEMS) if options.full else ["separator"]
    sizes = {"rows": 1000} if options.full else {"rows": 100, "generations": 50}
    if not options.full:
        print("Quick run on a tenth of the rows; --full uses the paper's sizes.")
    for members, published in PUBLISHED.items():
        losses = {}
        for place, plant in enumerate(plants):
            table = compare(
                plant,
                members=members,
                features="readings",
                test_bias=(-0.05, 0.05),
                seeds=1,
                untrained=False,
                n_jobs=options.jobs,
                **sizes,
            ).table
            table["paper_mse"] = pd.Series({name: row[place] for name, row in published.items()})
            losses[plant] = table["mse"]
            shown = table[["paper_mse", "mse", "mae", "training_loss", "gap", "seconds"]]
            print(f"\n{SYSTEMS[plant]} ({plant}) with {', '.join(members)}")
            print(shown.to_string(float_format="{:.4g}".format, na_rep="-"), flush=True)
        if len(losses) > 1:
            print(f"\n{rank_methods(pd.DataFrame(losses).T)}", flush=True)


if __name__ == "__main__":
    main()
