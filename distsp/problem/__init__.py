"""The one problem form: a scenario tree, a template a stage, and what varies by node."""
