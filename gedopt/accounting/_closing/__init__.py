"""Closing the balances of periods: as measured, by least squares, and pro rata."""
