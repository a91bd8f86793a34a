"""Models of linopy, and networks of PyPSA. Neither library loads before it is needed."""
