"""Sparse linear soft sensors."""
