"""The path-following methods, one file a paper, and what they share."""
