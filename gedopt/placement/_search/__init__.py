"""The searches for the cheapest choice. They work on arrays, and know no names."""
