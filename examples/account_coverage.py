"""How often the books' 95% intervals hold the truth, on simulated months of the example jobs.

python examples/account_coverage.py [MONTHS] [JOB ...]
"""

import runpy
import sys
from pathlib import Path

import pandas as pd

import gedopt

FIRST_SEED = 5000


def errors_in_sigmas(job, months):
    """Return each total's error over its sigma, and each month's verdict."""
    generate = runpy.run_path(str(Path(__file__).with_name(job) / "generate.py"))["generate"]
    errors, verdicts = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + months):
        month = generate(seed=seed)
        books = gedopt.account(
            month.plant, month.readings, lab=month.lab, movements=month.movements
        )
        own = books.totals.set_index("variable").loc[month.totals.index]
        errors.append((own["reconciled"] - month.totals) / own["sigma"])
        verdicts.append(books.summary["verdict"].iloc[0])
    return pd.DataFrame(errors), pd.Series(verdicts)


if __name__ == "__main__":
    months = int(sys.argv[1]) if sys.argv[1:] else 300
    for job in sys.argv[2:] or ("refinery", "offshore", "concentrator"):
        errors, verdicts = errors_in_sigmas(job, months)
        held = (errors.abs() <= 1.96).mean()
        print(
            f"{job}: {held.mean():.1%} of intervals hold the truth, from {held.min():.1%} "
            f"({held.idxmin()}) to {held.max():.1%} ({held.idxmax()}); "
            f"{(verdicts == 'gross_error').mean():.1%} of sound months fail the test"
        )
        print(pd.DataFrame({"held": held, "mean": errors.mean(), "spread": errors.std()}).round(2))
