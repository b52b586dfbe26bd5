"""Frictionless contact, from a stiffness, a load, normals and gaps."""

from sparsecp.models.contact import balance as balance  # registers itself
