"""The keys of a plant file: checked, and turned into variables, meters and equations."""
