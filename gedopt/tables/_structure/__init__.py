"""Where a file's header, tags, times and readings are."""
