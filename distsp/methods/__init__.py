"""Solution methods. Each is settings, a state of arrays, and a step."""
