"""What is public is a promise: every line of data/public-surface.txt must stay true.

After adding something on purpose, `python tests/test_public_surface.py` appends it.
"""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import typer

import gedopt
from gedopt.cli._app import app

PINNED = Path(__file__).with_name("data") / "public-surface.txt"
DOCS = Path(__file__).parents[1] / "docs"
MODULES = (gedopt, gedopt.ensembles, gedopt.sensors)


def parameters(path, function):
    yield path
    for position, own in enumerate(inspect.signature(function).parameters.values()):
        if own.name != "self":
            place = "keyword" if own.kind is own.KEYWORD_ONLY else f"position {position}"
            default = "" if own.default is own.empty else f" = {own.default!r}"
            yield f"{path}({own.name}{default}) {place}"
    returned = function.__annotations__.get("return") if inspect.isroutine(function) else None
    for kind in (returned, *typing.get_args(returned)):
        if inspect.isclass(kind) and kind.__module__.startswith("gedopt."):
            yield from members(f"{path}()", kind)


def members(path, kind):
    names = (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    names |= {
        name for base in kind.__mro__ if base.__module__.startswith("gedopt") for name in vars(base)
    }
    for name in sorted(name for name in names if not re.match(r"_|set_\w+_request", name)):
        own = inspect.getattr_static(kind, name, None)
        method = isinstance(own, classmethod) or inspect.isfunction(own)
        if method:
            yield from parameters(f"{path}.{name}", getattr(kind, name))
        else:
            yield f"{path}.{name}"


def commands(path, command):
    yield path
    for own in command.params:
        if own.param_type_name == "argument":
            yield f"{path} {own.name.upper()}"
        else:
            yield from (f"{path} {flag}" for flag in own.opts + own.secondary_opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{path} {name}", inner)


def surface():
    lines = list(commands("$ gedopt", typer.main.get_command(app)))
    for module in MODULES:
        for name in module.__all__:
            path, own = f"{module.__name__}.{name}", getattr(module, name)
            lines.append(path)
            if inspect.isclass(own):
                lines += members(path, own)
            if inspect.isfunction(own) or hasattr(own, "get_params"):
                lines += parameters(path, own)
    return list(dict.fromkeys(lines))


def test_nothing_public_is_lost_changed_or_added_by_accident():
    assert set(surface()) == set(PINNED.read_text(encoding="utf-8").splitlines())


def test_every_public_name_and_flag_is_in_the_docs():
    text = " ".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    names = {name for module in MODULES for name in module.__all__}
    flags = {line.split()[-1] for line in surface() if " --" in line}
    assert {word for word in names | flags if not re.search(rf"{word}\b", text)} == set()


if __name__ == "__main__":
    known = PINNED.read_text(encoding="utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(dict.fromkeys(known + surface())) + "\n", encoding="utf-8")
