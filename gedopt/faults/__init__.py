"""Simulating, scoring, diagnosing and monitoring faults."""
