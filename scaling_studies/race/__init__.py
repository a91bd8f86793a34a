"""The way to a certified gap, timed for distsp and its peers."""
