"""From blocks of cells, whose layout is known, to a table with a column per tag."""
