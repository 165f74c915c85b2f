"""Compiled regression trees for many outputs of which few are non-zero, and prediction.

A split's gain is ``|L|² / left + |T - L|² / right``, where T and L sum the targets of a node
and of its left part. Moving one row across changes both norms in as many steps as the row
has non-zero targets, so the cost does not grow with the number of outputs.
"""

import numpy as np

from gedopt_solvers.compiled import kernel


@kernel
def grow(
    order: np.ndarray,
    ranked: np.ndarray,
    weight: np.ndarray,
    label: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shuffles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split until every leaf is pure, trying every split of every input.

    `order` and `ranked` (inputs x rows in use) hold each input's sorting and sorted values,
    and are overwritten. `columns` and `values` (rows x slots) hold each row's non-zero targets
    times its `weight`; rows of one `label` have equal targets. Ties go to the input that comes
    first in a row of `shuffles`. Returns each node's feature (-1 for a leaf), threshold and
    left child (the right one follows it), and each row's leaf.
    """
    used = order.shape[1]
    feature = np.full(2 * used, -1, np.int32)
    threshold = np.zeros(2 * used)
    child = np.zeros(2 * used, np.int32)
    span = np.zeros((2 * used, 2), np.int64)
    leaf = np.zeros(len(weight), np.int64)
    along, goes_left = np.zeros(len(weight)), np.zeros(len(weight), np.int64)
    total, partial = np.zeros(columns.max() + 1), np.zeros(columns.max() + 1)
    spare_rows, spare_values = np.empty(used, order.dtype), np.empty(used)
    span[0, 1], nodes, node = used, 1, -1
    while node + 1 < nodes:
        node += 1
        first, last = span[node, 0], span[node, 1]
        pure, size = True, 0.0
        total[:] = 0.0
        for row in order[0, first:last]:
            leaf[row] = node
            pure &= label[row] == label[order[0, first]]
            size += weight[row]
            for slot in range(values.shape[1]):
                total[columns[row, slot]] += values[row, slot]
        if pure:
            continue
        for row in order[0, first:last]:
            along[row] = 0.0
            for slot in range(values.shape[1]):
                along[row] += total[columns[row, slot]] * values[row, slot]
        whole, best, cut = 0.0, -np.inf, 0
        for output in range(len(total)):
            whole += total[output] ** 2
        for column in shuffles[node % len(shuffles)]:
            partial[:] = 0.0
            left = own = shared = 0.0
            for place in range(first, last - 1):
                row = order[column, place]
                for slot in range(values.shape[1]):
                    amount = float(values[row, slot])
                    own += amount * (2 * partial[columns[row, slot]] + amount)
                    partial[columns[row, slot]] += amount
                left += float(weight[row])
                shared += float(along[row])
                right = size - left
                gain = own * right + (whole - 2 * shared + own) * left
                if gain > best * left * right and ranked[column, place + 1] > ranked[column, place]:
                    best, cut, feature[node] = gain / (left * right), place + 1, column
        if feature[node] < 0:
            continue
        below, above = ranked[feature[node], cut - 1], ranked[feature[node], cut]
        threshold[node] = (below + above) / 2 if (below + above) / 2 < above else below
        for place in range(first, last):
            goes_left[order[feature[node], place]] = place < cut
        for column in range(len(order)):
            kept, moved = first, 0
            for place in range(first, last):
                row, here = order[column, place], ranked[column, place]
                order[column, kept], ranked[column, kept] = row, here
                spare_rows[moved], spare_values[moved] = row, here
                kept += goes_left[row]
                moved += 1 - int(goes_left[row])
            for place in range(moved):
                order[column, kept + place] = spare_rows[place]
                ranked[column, kept + place] = spare_values[place]
        child[node] = nodes
        span[nodes, 0], span[nodes, 1] = first, cut
        span[nodes + 1, 0], span[nodes + 1, 1] = cut, last
        nodes += 2
    return feature[:nodes], threshold[:nodes], child[:nodes], leaf


@kernel
def add_leaves(
    inputs: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    children: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each tree's leaf to `sums` (rows x outputs); the leaves are rows of a CSR matrix."""
    for root in roots:
        for row in range(len(inputs)):
            node = root
            while feature[node] >= 0:
                node = children[node, int(inputs[row, feature[node]] > threshold[node])]
            for entry in range(starts[node], starts[node + 1]):
                sums[row, columns[entry]] += values[entry]
