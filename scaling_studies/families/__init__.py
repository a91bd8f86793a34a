"""Integer families from the literature, with drawn data, and the policies that distsp finds."""
