"""`gedopt monitor`."""

from typing import Annotated

import typer

from gedopt.cli._command import Answer, Excel, Folder, Plant, ReadingsFile
from gedopt.cli._commands.diagnose import LeakOdds
from gedopt.cli._output import write_results
from gedopt.cli._reading import Reader

_Alpha = Annotated[float, typer.Option(help="Chance of any false episode in the whole run.")]
_MinSize = Annotated[
    float, typer.Option(metavar="SIGMAS", help="List only faults of at least this many sigmas.")
]


def monitor(
    plant: Plant,
    readings: ReadingsFile,
    reader: Reader,
    folder: Folder = None,
    excel: Excel = False,
    alpha: _Alpha = 0.05,
    leak_odds: LeakOdds = 0.03,
    min_size: _MinSize = 0.0,
) -> Answer:
    """Find which meter has been wrong in a time series, by how much, and since when."""
    import gedopt

    settings = {"alpha": alpha, "leak_odds": leak_odds, "min_size": min_size}
    found = gedopt.monitor(gedopt.Flowsheet.load(plant), reader.read(readings), **settings)
    write_results(folder, found, inputs=[plant, readings], settings=settings, excel=excel)
    return Answer(str(found), found._data())
