"""The plots and tables that pages share."""
