"""The problems as users state them, the checks of their input, and their Jacobians."""
