"""Results as CSV files and workbooks, written whole or not at all."""
