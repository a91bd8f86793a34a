"""Large linear models: many scenarios, and few large ones."""
