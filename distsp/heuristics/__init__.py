"""Ways to find policies, which any method may call."""
