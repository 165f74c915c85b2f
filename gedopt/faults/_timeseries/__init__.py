"""`monitor`: which meter has been wrong, and since when."""
