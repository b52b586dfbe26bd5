"""Frictionless contact, from a stiffness, a load, normals and gaps."""
