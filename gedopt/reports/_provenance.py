"""What a run came from: its files, its settings and the version of gedopt."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gedopt._version import __version__
from gedopt.flowsheet import built_in_names, find_plant
from gedopt.reports._parts import Table

# Settings whose names mean nothing to a reader who did not run the command.
_SETTING_NAMES = {
    "alpha": "false-alarm rate",
    "eliminate": "leave out identified suspects",
    "every": "averaged over",
    "fault_rate": "prior chance of a fault",
    "fault_size": "prior size of a fault",
    "leak_odds": "prior odds of a leak",
    "max_faults": "most faults in a row",
    "power": "chance of detection",
    "random_state": "seed",
    "time_limit": "time limit in seconds",
}


def provenance(inputs: Iterable[Any], settings: Mapping[str, Any]) -> pd.DataFrame:
    """Return what a report ends with, as a table from which an auditor can repeat the run."""
    rows = [("gedopt version", __version__)]
    rows += [(f"SHA-256 of {row[0]}", row[-1]) for row in files(inputs).rows]
    return pd.DataFrame([*rows, *settings_in_words(settings).items()], columns=["item", "value"])


def settings_in_words(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return each setting's name and value as a reader would say them."""
    return {
        _SETTING_NAMES.get(name, name.replace("_", " ")): _setting(value)
        for name, value in settings.items()
    }


def files(inputs: Iterable[Any]) -> Table:
    """Name each input without its folder, which a forwarded report should not give away."""
    built_in = {find_plant(name) for name in built_in_names() if not Path(name).is_file()}
    rows = []
    for given in dict.fromkeys(inputs):
        path = find_plant(given) if str(given).lower() in built_in_names() else Path(given)
        name = f"{path.stem} (built-in plant)" if path in built_in else path.name
        size = digest = ""
        if path.is_file():
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            size = f"{path.stat().st_size:,} bytes"
        rows.append((name, size, digest))
    header = ("Input", "Size", "SHA-256")
    return Table.of({name: [row[k] for row in rows] for k, name in enumerate(header)})


def _setting(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "automatic", True: "yes", False: "no"}[value]
    if isinstance(value, Mapping):
        pairs = (("all" if key is None else key, _setting(item)) for key, item in value.items())
        return "; ".join(f"{key}: {text}" for key, text in pairs)
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple) for item in value)
        return ("; " if nested else ", ").join(map(_setting, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
