"""The residual model: what the balances leave over, and what that says of each fault."""
