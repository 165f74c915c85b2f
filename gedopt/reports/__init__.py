"""Self-contained HTML reports."""

from gedopt.reports._page import render

__all__ = ["render"]
