"""The regressors that serve as members, and what they see of a row."""
