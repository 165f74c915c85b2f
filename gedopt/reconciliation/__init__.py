"""Estimates, their uncertainty, the statistical tests and suspects."""
