"""The compiled branch and bound of `threshold_tree`.

A point is (weights, threshold), and only its direction matters. A row's margin there is
``side * (weights @ values - threshold)``, positive where the row is judged rightly. The
margin is linear, so within a cone it has the sign that all corners agree on; such rows are
decided and drop out. Only the inside of a cone counts, because any answer can be nudged off
its ties without a new error.

Plain loops stand in for NumPy's sorting and slicing, which would triple the time to compile.
"""

import numpy as np

from gedopt_solvers.compiled import kernel

TIE = 1e-12
"""A margin this small, relative to the numbers that it is the difference of, is zero."""

# Columns of a stack entry's `notes`.
LIVE, LOST, BOUND, STALLED = range(4)


@kernel
def explore(
    values: np.ndarray,
    side: np.ndarray,
    cost: np.ndarray,
    rows: np.ndarray,
    cones: np.ndarray,
    notes: np.ndarray,
    top: int,
    cutoff: float,
    work: int,
    centre: np.ndarray,
) -> tuple[int, int, float]:
    """Take cones off the stack until `work` is spent or a point beats `cutoff`.

    A cone's undecided rows are the first ``notes[LIVE]`` of `rows`. Returns the new height
    of the stack, the cones visited, and the loss at `centre` (infinite if nothing was found).
    """
    corners = cones.shape[1]
    margin = np.empty((len(rows), corners))
    middle = np.empty(len(rows))
    visited = 0
    while 0 < top < len(cones) and work > 0:
        top -= 1
        if notes[top, BOUND] > cutoff:
            continue
        visited += 1
        before = int(notes[top, LIVE])
        live, lost = _decide(values, side, cost, rows, before, cones[top], margin)
        lost += notes[top, LOST]
        work -= 20 + before + live * live // 50
        if lost > cutoff:
            continue
        at_centre = lost + _centre(cones[top], margin, live, cost, rows, centre, middle)
        if live:
            bound = lost + _conflicts(margin, middle, live, side, cost, rows)
            if bound > cutoff:
                continue
            stalled = notes[top, STALLED] + 1 if live == before else 0.0
            notes[top, LIVE], notes[top, LOST], notes[top, STALLED] = live, lost, stalled
            notes[top, BOUND] = max(bound, notes[top, BOUND])
            for note in range(notes.shape[1]):
                notes[top + 1, note] = notes[top, note]
            # Cutting along one row's plane decides that row in a few steps, so the search ends.
            _split(cones[top], cones[top + 1], margin, 1 if stalled > corners else live)
            top += 2
        if at_centre <= cutoff:
            return top, visited, at_centre
    return top, visited, np.inf


@kernel
def _decide(
    values: np.ndarray,
    side: np.ndarray,
    cost: np.ndarray,
    rows: np.ndarray,
    before: int,
    cone: np.ndarray,
    margin: np.ndarray,
) -> tuple[int, float]:
    """Move undecided rows to the front; return their number and the cost of those lost."""
    tests = values.shape[1]
    live, lost = 0, 0.0
    for place in range(before):
        row = rows[place]
        right = wrong = False
        for corner in range(tests + 1):
            combined = 0.0
            for test in range(tests):
                combined += cone[corner, test] * values[row, test]
            here = side[row] * (combined - cone[corner, tests])
            if abs(here) <= TIE * combined:
                here = 0.0
            margin[live, corner] = here
            right |= here > 0
            wrong |= here < 0
        if not right:
            lost += cost[row]
        elif wrong:
            rows[place], rows[live] = rows[live], row
            live += 1
    return live, lost


@kernel
def _centre(
    cone: np.ndarray,
    margin: np.ndarray,
    live: int,
    cost: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    middle: np.ndarray,
) -> float:
    """Fill in a point inside the cone and the margins there; return the live rows' loss."""
    corners = len(cone)
    share, least = np.empty(corners), np.inf
    for corner in range(corners):
        reach = 0.0
        for place in range(live):
            reach += abs(margin[place, corner])
        if reach == 0:
            reach = cone[corner, -1] if cone[corner, -1] > 0 else 1.0
        share[corner], centre[corner] = reach, 0.0
        least = min(least, reach)
    for corner in range(corners):
        share[corner] = least / share[corner]
        for axis in range(corners):
            centre[axis] += share[corner] * cone[corner, axis]
    loss = 0.0
    for place in range(live):
        here = 0.0
        for corner in range(corners):
            here += share[corner] * margin[place, corner]
        middle[place] = here
        if here <= 100 * TIE * centre[-1]:
            loss += cost[rows[place]]
    return loss


@kernel
def _conflicts(
    margin: np.ndarray,
    middle: np.ndarray,
    live: int,
    side: np.ndarray,
    cost: np.ndarray,
    rows: np.ndarray,
) -> float:
    """Return a loss that the live rows cannot avoid, by matching pairs in conflict.

    If a faulty row's combined value is at least a clean row's at every corner, no threshold
    in the cone suits both. Each faulty row takes the nearest such clean row still unpaid.
    """
    for place in range(live):
        middle[place] *= side[rows[place]]
    waiting = np.empty(live, np.int64)
    unpaid = np.empty(live)
    clean, total = 0, 0.0
    for place in _ranking(middle, live):
        owed = cost[rows[place]]
        if side[rows[place]] > 0:
            waiting[clean], unpaid[clean] = place, owed
            clean += 1
            continue
        for slot in range(clean - 1, -1, -1):
            other = waiting[slot]
            for corner in range(margin.shape[1]):
                if margin[place, corner] + margin[other, corner] > 0:
                    break
            else:
                paid = min(owed, unpaid[slot])
                total += paid
                owed -= paid
                unpaid[slot] -= paid
                if unpaid[slot] <= 0:
                    clean -= 1
                    for later in range(slot, clean):
                        waiting[later], unpaid[later] = waiting[later + 1], unpaid[later + 1]
                if owed <= 0:
                    break
    return total


@kernel
def _split(cone: np.ndarray, twin: np.ndarray, margin: np.ndarray, live: int) -> None:
    """Cut the edge that most rows cross, at the median crossing; `twin` gets one half."""
    corners = len(cone)
    most, one, other = 0, 0, 0
    for a in range(corners):
        for b in range(a):
            crossing = 0
            for place in range(live):
                crossing += _opposed(margin[place, a], margin[place, b])
            if crossing > most:
                most, one, other = crossing, a, b
    ratios = np.empty(most)
    places = np.empty(most, np.int64)
    found = 0
    for place in range(live):
        if _opposed(margin[place, one], margin[place, other]):
            ratios[found], places[found] = margin[place, one] / margin[place, other], place
            found += 1
    median = places[_ranking(ratios, most)[most // 2]]
    near, far = abs(margin[median, one]), abs(margin[median, other])
    near, far = near / max(near, far), far / max(near, far)
    point, largest = np.empty(corners), 0.0
    for axis in range(corners):
        point[axis] = cone[one, axis] * far + cone[other, axis] * near
        largest = max(largest, point[axis])
    for axis in range(corners):
        point[axis] /= largest
    for corner in range(corners):
        for axis in range(corners):
            twin[corner, axis] = point[axis] if corner == other else cone[corner, axis]
    for axis in range(corners):
        cone[one, axis] = point[axis]


@kernel
def _ranking(keys: np.ndarray, count: int) -> np.ndarray:
    """Return the order of the first `count` keys, by Shell's sort."""
    order = np.empty(count, np.int64)
    for place in range(count):
        order[place] = place
    gap = count
    while gap > 1:
        gap = gap // 3 | 1
        for place in range(gap, count):
            moving, hole = order[place], place
            while hole >= gap and keys[order[hole - gap]] > keys[moving]:
                order[hole] = order[hole - gap]
                hole -= gap
            order[hole] = moving
    return order


@kernel
def _opposed(one: float, other: float) -> bool:
    # A product of two tiny margins would underflow.
    return ((one > 0) & (other < 0)) | ((one < 0) & (other > 0))
