"""Rows whose faults are known, simulated or from a site's log, and scores on them."""
