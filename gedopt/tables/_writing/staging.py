"""Write results whole or not at all, and never over an input."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from gedopt._common import GedoptError, InputError
from gedopt.tables._writing import csv_text
from gedopt.tables._writing import workbook as _sheets

Inputs = Iterable[str | os.PathLike[str] | None]
_BLOCK_CELLS = 200_000


def write_file(path: str | os.PathLike[str], content: str | bytes, *, inputs: Inputs = ()) -> None:
    """Write text (as UTF-8) or bytes to `path`, unless that is one of `inputs`."""
    target = _target(path)
    with staged(target.parent, inputs=inputs) as stage:
        stage.write(target.name, content)


def write_table(path: str | os.PathLike[str], frame: pd.DataFrame, *, inputs: Inputs = ()) -> None:
    """Write a table as CSV, Excel (``.xlsx``) or Parquet, going by the suffix of `path`.

    The index becomes the first column, unless it is unnamed and only counts rows.
    """
    target = _target(path)
    suffix = target.suffix.lower()
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods", ".tsv", ".json", ".gz", ".zip"):
        raise InputError(f"Cannot write {target}: name it .csv, .xlsx or .parquet.")
    with staged(target.parent, inputs=inputs) as stage:
        if suffix == ".xlsx":
            stage.append_sheet(target.name, target.stem, frame)
        elif suffix in (".parquet", ".pq"):
            try:
                content = csv_text.flat(frame).to_parquet(index=False)
            except ImportError:
                raise InputError(
                    f'Writing {target} needs PyArrow: pip install "gedopt[parquet]".'
                ) from None
            stage.write(target.name, content)
        else:
            stage.append(target.name, frame)


@contextmanager
def staged(folder: str | os.PathLike[str], *, inputs: Inputs = ()) -> Iterator["Stage"]:
    """Collect files for `folder`, and put them in place only if the block runs to its end."""
    folder = Path(folder)
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Beside the targets, because a rename is atomic only within one file system.
        scratch = Path(tempfile.mkdtemp(prefix=".gedopt-", dir=folder))
    except OSError as error:
        reason = "it is a file, not a folder" if folder.is_file() else error.strerror
        raise InputError(f"Cannot write in {folder}: {reason}. Choose another folder.") from None
    stage = Stage(folder, scratch, [Path(path) for path in inputs if path is not None])
    try:
        yield stage
        stage._finish()
        created = []
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()


class Stage:
    """Files on their way into a folder; see `staged`."""

    def __init__(self, folder: Path, scratch: Path, inputs: list[Path]) -> None:
        self._folder, self._scratch, self._inputs = folder, scratch, inputs
        self._files: dict[str, Path] = {}
        self._headers: dict[str, str] = {}
        self._books: dict[str, _sheets.Workbook] = {}
        self._beyond_ascii: set[str] = set()

    def check(self, name: str) -> None:
        """Refuse a file that could not be put in place, before any work is spent on it."""
        target = self._folder / name
        if not target.exists():
            return
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
        if any(path.exists() and target.samefile(path) for path in self._inputs):
            raise InputError(
                f"{target} is an input of this run, and would be overwritten. "
                "Choose another place for the output."
            )
        if not target.is_file():
            raise InputError(f"Cannot write {target}: it is not an ordinary file.")
        with _unlocked(target):
            target.open("r+b").close()

    def write(self, name: str, content: str | bytes) -> None:
        """Stage a whole file."""
        self._path(name).write_bytes(content.encode() if isinstance(content, str) else content)

    def append(self, name: str, frame: pd.DataFrame) -> None:
        """Add rows to a CSV file; the first call also writes the header."""
        frame = csv_text.flat(frame)
        header = csv_text.csv_header(frame)
        pending = "" if name in self._headers else header
        if self._headers.setdefault(name, header) != header:
            raise GedoptError(f"The columns of {name} changed while it was being written.")
        with self._path(name).open("ab") as file:
            for block in _blocks(frame):
                text = pending + csv_text.csv_rows(block)
                pending = ""
                if not text.isascii():
                    self._beyond_ascii.add(name)
                file.write(text.encode())

    def append_sheet(self, name: str, sheet: str, frame: pd.DataFrame) -> None:
        """Add rows to one sheet of a workbook."""
        frame = csv_text.flat(frame)
        if frame.shape[1] > _sheets.EXCEL_COLUMNS:
            raise InputError(
                f"Cannot write {name}: {frame.shape[1]:,} columns, and Excel holds "
                f"{_sheets.EXCEL_COLUMNS:,}. Write CSV instead."
            )
        if name not in self._books:
            self._books[name] = _sheets.Workbook(self._path(name))
        for block in _blocks(frame):
            self._books[name].append(sheet, block)

    def _path(self, name: str) -> Path:
        if name not in self._files:
            self.check(name)
            self._files[name] = self._scratch / f"{len(self._files)}.part"
        return self._files[name]

    def _finish(self) -> None:
        for book in self._books.values():
            book.close()
        for name in self._beyond_ascii:
            # Without a byte-order mark, Excel reads UTF-8 as the local code page.
            plain, marked = self._files[name], self._files[name].with_suffix(".marked")
            with plain.open("rb") as source, marked.open("wb") as copy:
                copy.write(codecs.BOM_UTF8)
                shutil.copyfileobj(source, copy)
            self._files[name] = marked
        # All are checked before any is moved, so one locked file leaves no mix of two runs.
        for name, path in self._files.items():
            self.check(name)
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        for name, path in self._files.items():
            with _unlocked(self._folder / name):
                path.replace(self._folder / name)


def _blocks(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    step = max(_BLOCK_CELLS // max(frame.shape[1], 1), 1)
    return (frame.iloc[start : start + step] for start in range(0, max(len(frame), 1), step))


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    return target


@contextmanager
def _unlocked(target: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(
            f"Cannot replace {target}: it is open in Excel or another program, or read-only. "
            "Close it, or choose another place for the output."
        ) from None
