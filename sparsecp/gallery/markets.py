"""Spatial price equilibrium: one good, traded between neighbouring markets."""

import numpy as np
import scipy.sparse as sp

from sparsecp.gallery.arguments import checked_size
from sparsecp.problems.problem import LCP


def spatial_price(size: int) -> LCP:
    """size² markets on a lattice. The unknowns are 4·size·(size − 1) shipments, then size² prices.

    A route carries goods only if the prices at its ends differ by its cost, which grows with its traffic.
    A market with a positive price clears. M is positive definite but not symmetric.
    """
    size = checked_size(size)
    rng = np.random.default_rng(0)
    step, same = sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1), sp.eye_array(size)
    one_way = sp.vstack([sp.kron(same, step, format="csr"), sp.kron(step, same, format="csr")])
    # A route has +1 at the market that it leaves and −1 at the one that it reaches.
    incidence = sp.vstack([one_way, -one_way], format="csr")
    routes, markets = incidence.shape

    congestion, cost = rng.uniform(0.01, 0.1, routes), rng.uniform(0.2, 2, routes)
    supply_slope, price_without_trade = rng.uniform(0.5, 2, markets), rng.uniform(5, 15, markets)
    M = sp.block_array(
        [[sp.diags_array(congestion), incidence], [-incidence.T, sp.diags_array(supply_slope)]], format="csr"
    )
    return LCP(M, np.concatenate([cost, -supply_slope * price_without_trade]))
