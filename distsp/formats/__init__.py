"""The files that distsp reads and writes."""
