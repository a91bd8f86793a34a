"""Whether runs keep to their limits."""
