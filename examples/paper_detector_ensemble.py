"""Dobos et al. 2021, "Weighted Ensemble of Gross Error Detection methods based on PSO".

Runs the paper's protocol and prints our accuracy and F1 beside those of its first test case.
Its plant is not published, so only the order of the methods can be compared. All data are
simulated.
"""

import argparse

import pandas as pd

from gedopt.ensembles import compare

# Table 1, test case 1. The paper's ensemble is its PSO.
PUBLISHED = pd.DataFrame(
    {
        "global": (0.2081, 0.1887),
        "principal_component": (0.1832, 0.1685),
        "measurement": (0.4737, 0.3545),
        "constraint": (0.3277, 0.2713),
        "glr": (0.4441, 0.3390),
        "Fisher": (0.5253, 0.3786),
        "Fisher, evolved": (0.5873, 0.4073),
        "PSO": (0.6031, 0.4141),
    },
    index=["paper_accuracy", "paper_f1"],
).T
COLUMNS = ["paper_accuracy", "accuracy", "accuracy_sd", "paper_f1", "f1", "training_loss", "gap"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="1,600 rows, ten seeds, two plants")
    parser.add_argument("--jobs", type=int, help="worker processes")
    options = parser.parse_args()
    sizes = {"rows": 1600, "seeds": 10, "time_limit": 600}
    if not options.full:
        sizes = {"rows": 200, "seeds": 2, "generations": 50}
        print("Quick run on 200 rows; --full uses the paper's 1,600.")
    for plant in ("water", "offshore") if options.full else ("water",):
        found = compare(plant, "detect", untrained=False, n_jobs=options.jobs, **sizes)
        table = found.table.join(PUBLISHED)[[*COLUMNS, "seconds", "status"]]
        print(f"\n{plant}\n{table.to_string(float_format='{:.4g}'.format, na_rep='-')}")
        print(found.verdict, flush=True)


if __name__ == "__main__":
    main()
