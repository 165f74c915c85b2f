"""Compiled least-squares boosting of shallow trees, on inputs that are sorted once."""

import numpy as np

from gedopt_solvers.compiled import kernel


@kernel
def boost(
    inputs: np.ndarray,
    order: np.ndarray,
    ranked: np.ndarray,
    residual: np.ndarray,
    trees: int,
    depth: int,
    rate: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit `trees` to `residual` in turn, trying every split of every input (Friedman 2001).

    `order` and `ranked` (inputs x rows) hold each input's sorting and its sorted values.
    Returns feature, threshold and value, trees x nodes. Node n has children 2n + 1 and
    2n + 2; a leaf has feature -1.
    """
    nodes = 2 ** (depth + 1) - 1
    feature = np.full((trees, nodes), -1)
    threshold = np.zeros((trees, nodes))
    value = np.zeros((trees, nodes))
    home = np.empty(len(residual), np.uint8)
    for tree in range(trees):
        home[:] = 0
        for level in range(depth + 1):
            total, size = np.zeros(nodes), np.zeros(nodes)
            for row in range(len(residual)):
                total[home[row]] += residual[row]
                size[home[row]] += 1
            for node in range(nodes):
                if size[node]:
                    value[tree, node] = rate * total[node] / size[node]
            if level == depth:
                break
            _split(order, ranked, residual, home, total, size, feature[tree], threshold[tree])
            for row in range(len(residual)):
                node = int(home[row])
                if feature[tree, node] >= 0:
                    beyond = inputs[row, feature[tree, node]] > threshold[tree, node]
                    home[row] = 2 * node + 1 + beyond
        for row in range(len(residual)):
            residual[row] -= value[tree, home[row]]
    return feature, threshold, value


@kernel
def _split(
    order: np.ndarray,
    ranked: np.ndarray,
    residual: np.ndarray,
    home: np.ndarray,
    total: np.ndarray,
    size: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
) -> None:
    """Give every node of one level its best split, in one pass over each input."""
    gain = np.zeros(len(size))
    mean = total / np.maximum(size, 1.0)
    for column in range(len(order)):
        excess, passed, last = np.zeros(len(size)), np.zeros(len(size)), np.zeros(len(size))
        for place in range(order.shape[1]):
            row = order[column, place]
            node, here = home[row], ranked[column, place]
            left, surplus = passed[node], excess[node]
            pairs = left * (size[node] - left)
            if surplus * surplus > gain[node] * pairs and here > last[node]:
                gain[node] = surplus * surplus / pairs
                feature[node], threshold[node] = column, (last[node] + here) / 2
            excess[node] = surplus + residual[row] - mean[node]
            passed[node], last[node] = left + 1, here
