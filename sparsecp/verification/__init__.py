"""The only source of `solved` and of `infeasible`, and the advice of a failure."""
