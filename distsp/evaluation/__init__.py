"""What a first-stage decision costs, and what the uncertainty around it is worth."""
