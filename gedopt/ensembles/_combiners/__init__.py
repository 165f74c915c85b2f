"""Weights and thresholds over several members, found exactly or by evolution."""
