"""The flowsheet as a drawing."""
