"""Speed-ups on more ranks than there are cores, projected by replaying a recorded run."""
