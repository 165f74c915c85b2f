"""Do reconciled values hold the truth where tanks add up the meters' offsets? Simulated months."""

import argparse
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import gedopt


def study(job, seeds):
    """Print how often 95% intervals hold the truth in months without a fault."""
    generate = runpy.run_path(str(Path(__file__).parent / job / "generate.py"))["generate"]
    held, failed, accused = [], [], 0
    for seed in seeds:
        month = generate(seed)
        run = gedopt.reconcile(
            month.plant, month.readings, lab=month.lab, movements=month.movements
        )
        names = list(month.truth)
        z = (run.values[names] - month.truth) / run.sigma[names].where(run.sigma[names] > 1e-9)
        held.append((z.abs() < 1.96).sum() / z.count())
        failed.append((run.summary["verdict"] == "gross_error").mean())
        if "Have " in str(run) or "in the field" in str(run):
            accused += 1
            print(f"Seed {seed}: {str(run).splitlines()[0]}")
    share = pd.DataFrame(held).mean().sort_values()
    print(share.round(3).to_string())
    print(f"{job}: intervals hold the truth in {share.mean():.1%} of cases.")
    print(f"{np.mean(failed):.1%} of rows fail, and {max(failed):.1%} in the worst month.")
    print(f"A meter is to be checked in {accused} of {len(seeds)} months.\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=40)
    months = parser.parse_args().months
    for name in ("refinery", "concentrator"):
        study(name, range(100, 100 + months))
