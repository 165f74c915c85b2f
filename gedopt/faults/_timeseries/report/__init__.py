"""The last stage: the result's tables, and then its sentences."""
