"""`diagnose`: which meter is wrong in each row on its own."""
