"""`train`: one model for a plant, its findings and its file."""
