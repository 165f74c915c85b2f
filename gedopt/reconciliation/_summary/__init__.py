"""What is worth telling of a reconciliation, and how it reads."""
