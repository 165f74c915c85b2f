"""A small table as text, for callers that give the cells their own meaning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cells:
    """Trimmed cells, in rows of equal length, and the line that each row came from."""

    source: str
    rows: list[list[str]]
    lines: list[int]
    decimal: str | None

    def number(self, text: str) -> float | None:
        """Return the number in a cell, or None if it holds something else."""
        try:
            return float(text)
        except ValueError:
            return None
