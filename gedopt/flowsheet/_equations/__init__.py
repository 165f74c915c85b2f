"""A plant's equations: users' arithmetic, and the balances of components."""
