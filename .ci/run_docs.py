"""Run the examples of the README, the docs and the notebooks, each page in a scratch folder.

A page's ``python`` blocks share one namespace, and so do a notebook's code cells. A block with
``title="NAME"`` after its language is saved as that file. In a ``console`` block each line after
``$ `` runs, and the lines under it must be in what it prints; ``...`` stands for what is left out.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = ["README.md", "docs/**/*.md", "examples/*.ipynb"]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PREAMBLE = f"""\
import pathlib as _pathlib, runpy as _runpy
_run_command = _runpy.run_path({str(Path(__file__).resolve())!r})["run_command"]
"""


def run_command(line: str, quoted: str) -> None:
    """Run a command, and stop if it fails or does not print what the page quotes."""
    program, *words = shlex.split(line, comments=True)
    command = [sys.executable, *([] if program == "python" else ["-m", program]), *words]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    printed = run.stdout + run.stderr
    if run.returncode:
        sys.exit(f"$ {line}\n{printed}")
    unwrapped = " ".join(printed.split())
    pieces = re.split(r"\n|\.\.\.", quoted)
    if stale := [piece for piece in pieces if " ".join(piece.split()) not in unwrapped]:
        print(f"$ {line}\n{printed}\nThe page quotes instead:", *stale, sep="\n", file=sys.stderr)
        sys.exit(1)


def script(page: Path) -> str:
    """Turn a page or a notebook into one Python program."""
    content = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(content)["cells"]
        return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    parts = [PREAMBLE]
    for language, file, text in BLOCK.findall(content):
        if file:
            parts.append(f"_pathlib.Path({file!r}).write_text({text!r}, encoding='utf-8')")
        elif language == "python":
            parts.append(text)
        elif language == "console":
            for step in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                line, _, quoted = step.partition("\n")
                parts.append(f"_run_command({line!r}, {quoted!r})")
    return "\n".join(parts)


def run_page(page: Path, folder: Path) -> bool:
    """Run a page in a new folder, and say whether it passed."""
    start = time.perf_counter()
    # Jupyter starts a notebook in the notebook's own folder.
    shutil.copytree(CHECKOUT / "examples", folder / ("" if page.suffix == ".ipynb" else "examples"))
    (folder / "page.py").write_text(script(page), encoding="utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=folder, capture_output=True)
    outcome = "FAILED" if run.returncode else "ok"
    print(f"{page.name}: {outcome}, {time.perf_counter() - start:.0f} s")
    if run.returncode:
        print(run.stderr.decode(errors="replace")[-6000:])
    return not run.returncode


def main() -> int:
    """Return the number of pages that fail."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--keep", type=Path, help="leave each page's files in this folder")
    options = parser.parse_args()
    pages = options.pages or [page for pattern in PAGES for page in sorted(CHECKOUT.glob(pattern))]
    failures = 0
    for page in pages:
        with tempfile.TemporaryDirectory() as scratch:
            failures += not run_page(page, (options.keep or Path(scratch)) / page.stem)
    return failures


if __name__ == "__main__":
    sys.exit(main())
