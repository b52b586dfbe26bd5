"""The method `bushes`, whose cost follows the links in use. `search.py` describes it. Importing it loads numba."""
