"""What calamine leaves out of each kind of workbook: percent formats, errors and the epoch."""
