"""The third stage: find lasting changes, date them, and judge the standing offsets."""
