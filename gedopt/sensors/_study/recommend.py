"""Which method to recommend, from errors on later training rows than each was fitted to."""

from collections.abc import Mapping

import numpy as np

FOLDS = 3
FEWEST_TO_FIT = 6
# Comparing a dozen methods on few rows mostly picks the luckiest, so one that is steady
# across plants leads until another is clearly better.
STEADY = "subset_blend"
CLEAR_GAIN, CLEAR_ERRORS = 0.10, 3.0
TIE = 0.01


def folds(rows: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cut the later half of the training rows into blocks; each follows the rows to fit on."""
    blocks = np.array_split(np.arange(max(rows // 2, FEWEST_TO_FIT), rows), FOLDS)
    return [(np.arange(block[0]), block) for block in blocks if len(block)]


def recommend(errors: Mapping[str, np.ndarray], sizes: Mapping[str, int]) -> str:
    """Return the method with the fewest inputs among those that do as well as the leader."""
    loss = {method: float(np.mean(values**2)) for method, values in errors.items()}
    leader = min(loss, key=loss.__getitem__)
    if STEADY in loss and not _clearly_better(errors[leader], errors[STEADY]):
        leader = STEADY
    tied = [method for method in loss if loss[method] <= (1 + TIE) ** 2 * loss[leader]]
    return min(tied, key=lambda method: (sizes[method], method != leader, loss[method]))


def _clearly_better(ours: np.ndarray, theirs: np.ndarray) -> bool:
    gain = theirs**2 - ours**2
    if len(gain) < 2 * FOLDS or np.mean(ours**2) > (1 - CLEAR_GAIN) ** 2 * np.mean(theirs**2):
        return False
    # Errors in a row are alike under drift, which the spread between blocks takes in.
    blocks = np.array([block.mean() for block in np.array_split(gain, 2 * FOLDS)])
    variance = max(values.var(ddof=1) / len(values) for values in (gain, blocks))
    return bool(gain.mean() > CLEAR_ERRORS * np.sqrt(variance))
