"""From rows to one set of readings and equations for each period."""
