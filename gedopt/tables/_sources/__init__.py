"""Each kind of file as rows of cells: delimited text, workbooks and Parquet."""
