"""CHOLMOD, through either of two bindings."""
