"""The design methods. Each turns training rows into one equation."""
