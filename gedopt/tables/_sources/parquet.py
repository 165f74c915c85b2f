"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError
from gedopt.tables._options import check_width
from gedopt.tables._sources.source import Block, Request, Source, head_of

BLOCK_CELLS = 400_000


class Parquet(Source):
    """A Parquet file. Its names count as row 1, as they would in a sheet."""

    form = "Parquet"
    header_row = 1

    def __init__(self, path: Path) -> None:
        self.name, self._path = path.name, path
        self._names: list[str] = []
        self.head = head_of(self.rows())

    def rows(self) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield each row's line and cells."""
        for lines, columns in self._batches(1000):
            if lines[0] == 2:
                yield 1, self._names
            cells = (
                np.where(pd.isna(column), "", np.asarray(column, object)) for column in columns
            )
            yield from zip(lines.tolist(), zip(*cells, strict=True), strict=True)

    def blocks(self, request: Request) -> Iterator[Block]:
        """Yield the rows of the table."""
        for lines, columns in self._batches(max(BLOCK_CELLS // request.width, 1000)):
            for at, column in enumerate(columns):
                if isinstance(column, pd.DatetimeIndex):
                    if at in request.times:
                        self.zone = self.zone or column.tz
                    else:
                        columns[at] = np.where(column.isna(), "", column.astype(str)).astype(object)
            yield Block(lines, columns)

    def _batches(self, rows: int) -> Iterator[tuple[np.ndarray, list[Any]]]:
        try:
            import pyarrow
            from pyarrow.parquet import ParquetFile
        except ImportError:
            raise InputError(
                f'Reading {self.name} needs PyArrow: pip install "gedopt[parquet]".'
            ) from None
        try:
            with ParquetFile(self._path, buffer_size=2**16, pre_buffer=False) as file:
                names = file.schema_arrow.names
                check_width(self.name, len(names))
                self.size = 8 * file.metadata.num_rows * len(names)
                self._names = ["" if name.startswith("__index_level_") else name for name in names]
                line = 2
                for batch in file.iter_batches(rows, use_threads=False):
                    if len(batch):
                        yield np.arange(line, line + len(batch)), list(map(_array, batch.columns))
                    line += len(batch)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{self.name} is a damaged Parquet file: {error}") from None


def _array(column: Any) -> Any:
    from pyarrow import types

    kind = column.type
    if types.is_timestamp(kind):
        return pd.DatetimeIndex(column.to_pandas())
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return np.array(column.cast("float64", safe=False).to_numpy(zero_copy_only=False))
    return np.array(["" if cell is None else str(cell) for cell in column.to_pylist()], object)
