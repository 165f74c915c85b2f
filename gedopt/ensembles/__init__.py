"""Learned detectors and estimators of gross errors, and their combiners."""
