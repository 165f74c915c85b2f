"""The forms that a plant comes in: YAML, a stream table, a matrix or a Pyomo model."""
