"""The command `gedopt simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from gedopt._common import InputError
from gedopt.cli._command import Answer, Plant, Seed

_SIZE = "such as 2.5 or 5%; add @ROW to start it there. May be repeated."


def simulate(
    plant: Plant,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Write the readings here.")
    ],
    rows: Annotated[int, typer.Option(min=1, help="Rows of readings.")] = 1000,
    seed: Seed = 0,
    throughput: Annotated[float, typer.Option(help="Factor on the nominal flows.")] = 1.0,
    variation: Annotated[float, typer.Option(help="Relative spread of the throughput.")] = 0.0,
    bias: Annotated[
        list[str] | None, typer.Option(metavar="TAG=SIZE", help=f"A meter's bias, {_SIZE}")
    ] = None,
    leak: Annotated[
        list[str] | None, typer.Option(metavar="NODE=SIZE", help=f"A node's leak, {_SIZE}")
    ] = None,
    autocorrelation: Annotated[float, typer.Option(help="Of the noise, row to row.")] = 0.0,
    step: Annotated[str, typer.Option(metavar="PERIOD", help="Time between rows.")] = "1h",
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the true values here.")
    ] = None,
) -> Answer:
    """Write simulated readings around a plant's nominal flows."""
    from gedopt.flowsheet import find_plant
    from gedopt.simulation import Onset, simulate
    from gedopt.tables import write_table

    def planted(texts: list[str] | None) -> dict[str, Onset]:
        faults = {}
        for text in texts or []:
            name, _, rest = text.rpartition("=")
            size, at, row = rest.partition("@")
            if not name or name in faults or (at and not (row.isdecimal() and int(row) < rows)):
                raise InputError(
                    f"Cannot plant '{text}'. Name each place once, as S3=5% or S3=0.4@{rows // 2}, "
                    f"with a row from 0 to {rows - 1}."
                )
            faults[name] = Onset(size, int(row or 0))
        return faults

    if truth is not None and truth.resolve() == output.resolve():
        raise InputError(f"--truth and --output are both {output}; give two files.")
    noise = {"variation": variation, "autocorrelation": autocorrelation, "step": step}
    faults = {"bias": planted(bias), "leak": planted(leak)}
    result = simulate(plant, rows, seed, throughput=throughput, **noise, **faults)  # type: ignore[arg-type]
    write_table(output, result.readings, inputs=[find_plant(plant)])
    if truth is not None:
        write_table(truth, result.truth, inputs=[find_plant(plant)])
    data = {"rows": rows, "tags": list(result.readings), "readings": output, "truth": truth}
    return Answer(f"{result} Wrote {output}{f' and {truth}' if truth else ''}.", data)
