"""Weighted least squares under linear equations, by dense or sparse factorisation."""
