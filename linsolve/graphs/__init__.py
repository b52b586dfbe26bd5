"""Networks, and the Laplacians of their graphs."""
