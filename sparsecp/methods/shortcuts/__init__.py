"""Methods with no guarantee that are much faster where they work."""
