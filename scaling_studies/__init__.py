"""Benchmarks. Run them from the checkout, one at a time: python -m scaling_studies.GROUP.NAME."""
