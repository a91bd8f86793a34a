"""The driver that every method shares: loop, stopping, log and result."""
