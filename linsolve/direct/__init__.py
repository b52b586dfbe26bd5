"""One file a factorization, with regularization and refinement above them."""
