"""`design`: fit each method, score it on later rows, and recommend one."""
