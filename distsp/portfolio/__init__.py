"""Strategy: which method takes a problem, and what is tried before it."""
