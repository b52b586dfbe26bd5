"""Contact, from a stiffness, a load, normals and gaps, with or without friction."""

from sparsecp.models.contact import balance as balance  # registers itself
