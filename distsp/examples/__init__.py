"""Built-in problems, named example:NAME on the command line."""
