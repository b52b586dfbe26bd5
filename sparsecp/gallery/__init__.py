"""Test problems of any size. The same arguments always give the same problem."""

from collections.abc import Callable

from sparsecp.gallery.classic import classics
from sparsecp.gallery.elastic import elastic_contact_2d, elastic_contact_3d, sheared_block
from sparsecp.gallery.flows import financial_clearing, least_cost_flow
from sparsecp.gallery.irregular import irregular_obstacle
from sparsecp.gallery.markets import spatial_price
from sparsecp.gallery.obstacles import (
    bratu_obstacle,
    convection_diffusion,
    obstacle_2d,
    obstacle_2d_exact,
    obstacle_3d,
    torsion,
)
from sparsecp.gallery.roads import road_grid, road_region
from sparsecp.gallery.spheres import friction_pile, sphere_pile
from sparsecp.problems.friction import Affine

# The linear problems, which a file can hold, by their names on the command line.
GENERATORS: dict[str, Callable[[int], Affine]] = {
    "obstacle-2d": obstacle_2d,
    "obstacle-3d": obstacle_3d,
    "torsion": torsion,
    "convection-diffusion": convection_diffusion,
    "irregular-obstacle": irregular_obstacle,
    "elastic-contact-2d": elastic_contact_2d,
    "elastic-contact-3d": elastic_contact_3d,
    "sphere-pile": sphere_pile,
    "sheared-block": sheared_block,
    "friction-pile": friction_pile,
    "spatial-price": spatial_price,
    "financial-clearing": financial_clearing,
    "least-cost-flow": least_cost_flow,
}

__all__ = [
    "GENERATORS",
    "bratu_obstacle",
    "classics",
    "convection_diffusion",
    "elastic_contact_2d",
    "elastic_contact_3d",
    "financial_clearing",
    "friction_pile",
    "irregular_obstacle",
    "least_cost_flow",
    "obstacle_2d",
    "obstacle_2d_exact",
    "obstacle_3d",
    "road_grid",
    "road_region",
    "sheared_block",
    "spatial_price",
    "sphere_pile",
    "torsion",
]
