"""The second stage: learn how the plant usually runs, and take out what would mislead that."""
