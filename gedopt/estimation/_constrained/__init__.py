"""Least squares with bounds and nonlinear equations: active sets, HiGHS and SQP."""
