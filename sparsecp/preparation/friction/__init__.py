"""A problem with friction as its methods see it."""
