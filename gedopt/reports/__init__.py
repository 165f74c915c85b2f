"""Self-contained HTML reports."""

from gedopt.reports._page import render
from gedopt.reports._provenance import provenance

__all__ = ["provenance", "render"]
