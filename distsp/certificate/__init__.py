"""The proven bound, the checked policy, and the gap between them."""
