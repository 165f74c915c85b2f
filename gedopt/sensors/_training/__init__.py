"""The rows that a fit may learn from: checked, filled and screened."""
