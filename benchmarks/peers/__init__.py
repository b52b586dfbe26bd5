"""The other solvers: how each is called, on which problems, and how their times rank."""
