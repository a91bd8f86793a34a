"""Methods that decompose the tree into bundles of scenarios."""
