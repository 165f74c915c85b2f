"""Rolling-origin validation: each block of lab values is predicted from all earlier ones."""

import numpy as np

FOLDS = 3
FEWEST_TO_FIT = 6


def folds(rows: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cut the later half of the rows into blocks; each follows the rows to fit on."""
    blocks = np.array_split(np.arange(max(rows // 2, FEWEST_TO_FIT), rows), FOLDS)
    return [(np.arange(block[0]), block) for block in blocks if len(block)]
