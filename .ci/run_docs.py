"""Run the examples of the README and the docs, each page in a scratch folder.

A page's ``python`` blocks share one namespace; in a ``console`` block each line after ``$ `` runs.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script(page: Path) -> str:
    """Turn a page into one Python program."""
    parts = ["import subprocess as _subprocess"]
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            parts.append(text)
            continue
        for line in re.findall(r"^\$ (.*)", text.replace("\\\n", " "), re.MULTILINE):
            program, *words = shlex.split(line, comments=True)
            command = [sys.executable, *([] if program == "python" else ["-m", program]), *words]
            parts.append(f"_subprocess.run({command!r}, check=True)")
    return "\n".join(parts)


def main() -> int:
    """Return the number of pages that fail."""
    named = [Path(name) for name in sys.argv[1:]]
    failures = 0
    for page in named or [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(CHECKOUT / "examples", Path(folder) / "examples")
            (Path(folder) / "page.py").write_text(script(page), encoding="utf-8")
            run = subprocess.run([sys.executable, "page.py"], cwd=folder, capture_output=True)
        outcome = "FAILED" if run.returncode else "ok"
        print(f"{page.name}: {outcome}, {time.perf_counter() - start:.0f} s")
        if run.returncode:
            print(run.stderr.decode(errors="replace")[-3000:])
            failures += 1
    return failures


if __name__ == "__main__":
    sys.exit(main())
