"""The adaptive search for integer policies, which each rank runs between a method's steps."""
