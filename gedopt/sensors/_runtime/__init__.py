"""A finished sensor: its equation, its predictions and its file."""
