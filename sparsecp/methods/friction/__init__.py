"""The methods for Coulomb friction."""
