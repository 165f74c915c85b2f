"""`compare`: the papers' protocols, the scores, and the methods side by side."""
