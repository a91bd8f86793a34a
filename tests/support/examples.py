"""How many examples a property gets."""

from hypothesis import settings


def examples(quick):
    """That many fixed ones, or the hundreds of fresh ones that `make test-long` draws."""
    return settings(max_examples=max(quick, settings.default.max_examples))
