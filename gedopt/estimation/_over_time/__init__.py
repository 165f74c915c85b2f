"""Rows of readings that stock and movements tie into one problem."""
