"""One self-contained HTML page for any result."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from gedopt._common import GedoptError, warn
from gedopt._version import __version__
from gedopt.flowsheet import built_in_names, find_plant
from gedopt.reports._pages import plain
from gedopt.reports._parts import Page, Plot, Table

_TEMPLATES = Path(__file__).with_name("templates")
# By the name of the result's class, so that no command imports the code of another.
_PAGES = {
    "Check": "check",
    "Digest": "reconcile",
    "Reconciliation": "reconcile",
    "Diagnosis": "diagnose",
    "ModelFindings": "model",
    "Monitoring": "monitor",
    "MeterPlan": "place",
    "Study": "sensor",
    "Comparison": "compare",
}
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
_COMMAND = re.compile(r"`(gedopt [a-z -]+)`")


def render(
    result: Any, inputs: Iterable[Any], settings: Mapping[str, Any], warnings: Iterable[str] = ()
) -> str:
    """Return the report of `result`, which ends with the files and `settings` it came from."""
    page, inputs, notes = _describe(result), list(inputs), list(warnings)
    for path in inputs:
        notes = [note.replace(str(path), Path(path).name) for note in notes]
    plotted = any(isinstance(part, Plot) for section in page.sections for part in section.parts)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text = environment.get_template("page.html").render(
        page=page,
        headline=result._headline(),
        advice=_COMMAND.split(result._advice()),
        inputs=_files(inputs),
        settings={
            _SETTING_NAMES.get(name, name.replace("_", " ")): _setting(value)
            for name, value in settings.items()
        },
        warnings=notes,
        version=__version__,
        style=_trusted(_TEMPLATES / "style.css"),
        script=_trusted(_TEMPLATES / "page.js"),
        plotly=_trusted(_plotly_script()) if plotted else "",
    )
    # A file's name need not be valid Unicode.
    return text.encode(errors="replace").decode()


def _describe(result: Any) -> Page:
    """Return the result's own page, or else the plain one."""
    if module := _PAGES.get(type(result).__name__):
        try:
            # Gaps, and meters that read zero, are expected; they come out as blanks.
            with np.errstate(divide="ignore", invalid="ignore"):
                return import_module(f"gedopt.reports._pages.{module}").page(result)
        except Exception as error:
            # The tables are written together with the report, and must not be lost over a plot.
            warn(f"The report has no plots, because drawing them failed: {error!r}.")
    return plain.page(result)


def _trusted(path: Path) -> Markup:
    return Markup(path.read_text(encoding="utf-8"))


def _plotly_script() -> Path:
    """Find Plotly's JavaScript without importing its Python."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise GedoptError("The report needs Plotly: pip install plotly.")
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def _files(inputs: Iterable[Any]) -> Table:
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
