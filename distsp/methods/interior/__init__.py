"""An interior-point method on the extensive form, whose linear algebra splits by scenario."""
