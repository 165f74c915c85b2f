"""A reconciliation in an engineer's words."""

import numpy as np

from gedopt._common import aligned, chance, count, listed, plus_minus, rounded
from gedopt.estimation import RIVAL
from gedopt.flowsheet import Z95
from gedopt.reconciliation._classical_tests import run_tests
from gedopt.reconciliation._summary.digest import Digest, Finding
from gedopt.units import has_true_zero

_MOST_FINDINGS = 3
_MOST_LINES = 60


def headline(digest: Digest) -> str:
    """Say what was found, in a sentence or two."""
    if problems := digest.plant.layout_problems():
        return " ".join(
            dict.fromkeys(problem.partition(" For a stream")[0] for problem in problems)
        )
    sentences = []
    unsolved = digest.statuses["infeasible"] + digest.statuses["failed"]
    if unsolved:
        reason = next(note for note, _ in digest.notes.most_common() if "at a bound" not in note)
        share = "There is" if unsolved == digest.rows else f"For {_rows(digest, unsolved)} there is"
        sentences.append(f"{share} no answer: {reason}.")
    if unsolved < digest.rows or digest.findings:
        sentences.append(_verdict(digest))
    return " ".join(sentences)


def _rows(digest: Digest, rows: int) -> str:
    return f"{rows:,} of {count(digest.rows, 'row')}"


def _verdict(digest: Digest) -> str:
    failed, findings = digest.verdicts["gross_error"], digest.findings
    if not digest.tested:
        return "Nothing could be tested, since no reading is checked by another. That is no pass."
    if findings:
        more = len(findings) - _MOST_FINDINGS
        told = [describe(digest, finding) for finding in findings[:_MOST_FINDINGS]]
        return " ".join(told + [f"There are {more} more suspects."] * (more > 0))
    if digest.beyond_chance(failed):
        where = "" if digest.rows == 1 else f" in {_rows(digest, failed)}"
        return f"The readings do not balance{where}, and no one meter explains it."
    if not failed:
        where = "" if digest.rows == 1 else f" in all {count(digest.tested, 'tested row')}"
        return f"The readings balance within their uncertainties{where}."
    return (
        f"No meter stands out: {_rows(digest, failed)} failed the test, which chance explains "
        f"at a false-alarm rate of {100 * digest.alpha:g}%."
    )


def describe(digest: Digest, finding: Finding) -> str:
    """Say which meter reads how far off, and in which rows."""
    plant, sizes = digest.plant, []
    for position, bias, sigma, reading in zip(
        finding.meters, finding.bias, finding.sigma, finding.reading, strict=True
    ):
        unit = plant.variables[plant.meters[position].variable].unit
        size = plus_minus(abs(bias), Z95 * sigma, unit)
        if finding.rows > 1:
            size = f"about {rounded(abs(bias), sigma)} {unit or ''}".strip()
        share = abs(bias / (reading - bias)) if reading != bias else np.inf
        if len(finding.meters) == 1 and share < 10 and has_true_zero(unit):
            size += f" ({rounded(100 * share, 100 * share)}%)"
        sizes.append((plant.tags[position], f"{size} {'high' if bias > 0 else 'low'}"))
    where = "" if digest.rows == 1 else f" in {_rows(digest, finding.rows)}"
    if digest.rows > 1 and finding.rows == 1:
        where = f" in the row {finding.first}"
    if len(sizes) == 1:
        return f"{sizes[0][0]} reads {sizes[0][1]}{where}."
    options = listed((f"{tag} ({size})" for tag, size in sizes), 5, "or")
    return f"There is a gross error{where} on {options}; the balances cannot tell which."


def advice(digest: Digest) -> str:
    """Say what to do next."""
    plant, findings, steps = digest.plant, digest.findings, []
    if plant.layout_problems():
        return "Mend the plant file first: the estimates and suspects rest on those balances."
    if digest.statuses["infeasible"]:
        steps.append("Correct one of those entries in the plant file.")
    elif digest.statuses["failed"] and not findings:
        steps.append("Check those rows' readings, and give unmeasured variables 'nominal' values.")
    elif not (digest.tested or digest.statuses["failed"]):
        steps.append("Run `gedopt check` to see which added meter would help most.")
    if clear := [plant.tags[own.meters[0]] for own in findings if len(own.meters) == 1]:
        them = "it" if len(clear) == 1 else "them"
        steps.append(f"Have {listed(clear)} checked.")
        if digest.eliminate:
            steps.append(f"The estimates leave {them} out where clearly identified.")
        else:
            used = (
                f"The estimates still use {them};"
                if digest.counts["values"].any()
                else "Meanwhile,"
            )
            steps.append(f"{used} --eliminate (eliminate=True) leaves {them} out.")
    if alike := [plant.tags[k] for own in findings if len(own.meters) > 1 for k in own.meters]:
        steps.append(f"Check {listed(alike)} in the field; the estimates still use them all.")
    steps += dict.fromkeys(_leaks(digest))
    backwards = (digest.sample["values"] < -3 * digest.sample["sigma"]).any().to_numpy()
    streams = [
        v.name
        for v, own in zip(plant.variables, backwards, strict=True)
        if own and v.kind == "stream" and v.lower == -np.inf and (v.nominal or 0) >= 0
    ]
    if streams:
        steps.append(
            f"The flow of {listed(streams)} is negative; if it cannot be, set 'nonnegative: true'."
        )
    if not findings and digest.beyond_chance(digest.verdicts["gross_error"]):
        steps.append("Look for a leak, a missing stream, unsteady running or too small sigmas.")
    if digest.rows >= 30 and digest.tested and plant.is_linear and not plant.tanks:
        aim = "dates and sizes each fault" if findings else "finds faults too small for one row"
        steps.append(f"`gedopt monitor` {aim}.")
    return (
        " ".join(steps) or "Use the reconciled values. `gedopt check` shows what could be missed."
    )


def _leaks(digest: Digest) -> list[str]:
    """Say where a leak would explain the failed rows as well as a suspect does, or better."""
    plant, failed = digest.plant, digest.sample["summary"]["verdict"].to_numpy() == "gross_error"
    lasting = digest.beyond_chance(digest.verdicts["gross_error"])
    # A thinned sample would hold the false alarms, and miss a rare fault.
    if not (plant.nodes and failed.any() and (lasting or (digest.findings and digest.stride == 1))):
        return []
    tests = run_tests(plant, digest.stretch or digest.sample["readings"].to_numpy()[failed], "glr")
    assert tests.sizes is not None
    support, size = tests.details["glr"].sum().to_numpy(), tests.sizes.mean().to_numpy()
    meters, nodes = len(plant.tags), np.array(plant.nodes)
    leaks = np.where(size[meters:] > 0, support[meters:], 0)

    def like(level: float) -> str:
        return listed(nodes[(leaks > 0) & np.isclose(leaks, level, rtol=1e-3)], last="or")

    if leaks.max() > 1.001 * support[:meters].max() + RIVAL:
        return [
            f"A leak at {like(leaks.max())} would explain the readings better than any one meter."
        ]
    places = filter(None, (like(support[list(own.meters)].max()) for own in digest.findings))
    return [f"A leak at {place} would look the same." for place in places]


def full_text(digest: Digest) -> str:
    """Give the finding, the advice, the test and the estimates."""
    parts = [f"{headline(digest)}\n{advice(digest)}"]
    facts = []
    row = digest.sample["summary"].iloc[0]
    if digest.rows == 1 and digest.tested:
        freedom = count(row["dof"], "degree of freedom", "degrees of freedom")
        facts.append(
            f"Global test: {row['statistic']:,.2f} on {freedom}, {chance(row['p_value'])}."
        )
    elif digest.rows > 1:
        tally = (f"{n:,} {word.replace('_', ' ')}" for word, n in sorted(digest.verdicts.items()))
        facts.append(f"Rows: {', '.join(tally)}.")
    if bounded := [(note, n) for note, n in digest.notes.most_common() if "at a bound" in note]:
        names = dict.fromkeys(", ".join(note.split(": ", 1)[1] for note, _ in bounded).split(", "))
        where = "" if digest.rows == 1 else f" in {_rows(digest, sum(n for _, n in bounded))}"
        facts.append(f"At a bound{where}: {listed(names)}.")
    if len(silent := np.array(digest.plant.tags)[digest.counts["readings"] == 0]):
        facts.append(f"Never read, so unmeasured: {listed(silent)}.")
    if digest.counts["values"].any():
        if len(hidden := np.array(digest.plant.names)[digest.counts["values"] == 0]):
            facts.append(f"Unobservable, so left empty: {listed(hidden)}.")
        if digest.statuses["feasible"] and not digest.plant.is_linear:
            facts.append("The plant is nonlinear, so each answer is a local optimum.")
        parts += ["\n".join(facts), _estimates(digest)]
    return "\n\n".join(filter(None, parts))


def _estimates(digest: Digest) -> str:
    plant = digest.plant
    values, sigma, readings = (digest.mean(key) for key in ("values", "sigma", "readings"))
    suspect = {plant.meters[k].variable for own in digest.findings for k in own.meters}
    shown = sorted(sorted(range(len(values)), key=lambda k: k not in suspect)[:_MOST_LINES])
    prefix = "mean " if digest.rows > 1 else ""
    lines = [["", f"{prefix}reading", f"{prefix}estimate", "±", ""]]
    for position in shown:
        variable, half = plant.variables[position], Z95 * sigma[position]
        own = [rounded(value, half) for value in readings[plant.metered == position]]
        remarks = [variable.unit or "", "suspect" * (position in suspect)]
        remarks.append("known" * (variable.value is not None))
        cells = [rounded(values[position], half), rounded(half, half) if half > 0 else ""]
        lines.append([variable.name, ", ".join(own), *cells, " ".join(filter(None, remarks))])
    notes = [f"± is the 95% half-width{' for one row' if digest.rows > 1 else ''}."]
    if len(shown) < len(values):
        notes.append(f"The tables hold {len(values) - len(shown):,} more variables.")
    return f"{aligned(lines)}\n{' '.join(notes)}"
