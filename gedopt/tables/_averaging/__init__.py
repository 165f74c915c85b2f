"""Means over periods, weighted by time where readings are uneven."""
