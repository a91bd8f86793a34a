"""Projections: real ranks that share this machine's cores, each on a simulated clock."""
