"""The two sides of a certificate: proven bounds and checked policies."""
