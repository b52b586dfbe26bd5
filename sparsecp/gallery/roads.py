"""Traffic equilibrium in a town whose streets form a grid, and in a region with freeways."""

from typing import Any

import numpy as np

from sparsecp.gallery.arguments import checked_positive, checked_size
from sparsecp.models.traffic import TrafficProblem, from_traffic
from sparsecp.problems.arrays import Vector

# Every so many streets one is an avenue: faster, and wider.
AVENUE_SPACING = 4
# Trips from each zone. They load the busiest streets to about twice their capacity.
TRIPS = 2500.0

# In a region: the speed in km/h and the capacity of a street, an avenue, a freeway and a ramp.
KINDS = ((35.0, 700.0), (55.0, 1800.0), (100.0, 6000.0), (40.0, 2400.0))
# The kilometres between crossings, and those over which the pull of a zone falls by e.
BLOCK, USUAL_TRIP = 0.6, 6.0
# Every so many streets there is a freeway. This share of the north-south streets' blocks is missing.
FREEWAY_SPACING, GAPS = 12, 0.3
# What the roads above come to, and the trips at a load of 1.
LINKS_PER_CROSSING, TRIPS_PER_CROSSING = 3.65, 160.0


def road_grid(size: int) -> TrafficProblem:
    """size² crossings on two-way streets, with trips between 2·size of them: about 10·size³ unknowns."""
    return from_traffic(**town(size))


def town(size: int) -> dict[str, Any]:
    """The arguments of `from_traffic` for `road_grid`, in minutes and vehicles an hour."""
    size = checked_size(size, least=2)
    rng = np.random.default_rng(0)
    # The zones are the first nodes, so shuffling the numbers scatters them over the town.
    crossings = rng.permutation(size * size).reshape(size, size)
    lines = np.vstack([crossings, crossings.T])
    near, far = lines[:, :-1].ravel(), lines[:, 1:].ravel()
    avenue = np.repeat(np.tile(np.arange(size) % AVENUE_SPACING == 1, 2), size - 1)
    minutes = np.where(avenue, 0.6, 1.0) * rng.uniform(0.8, 1.2, near.size)

    zones = 2 * size
    demand = rng.uniform(0, 2 * TRIPS / (zones - 1), (zones, zones))
    np.fill_diagonal(demand, 0.0)
    return {
        "tails": np.r_[near, far],
        "heads": np.r_[far, near],
        "demand": demand.round(1),
        "free_flow_time": np.tile(minutes.round(3), 2),
        "capacity": np.tile(np.where(avenue, 1800.0, 900.0), 2),
        "b": 0.15,
        "power": 4.0,
    }


def road_region(zones: int, links: int, load: float = 1.0) -> TrafficProblem:
    """A city and its suburbs, on about so many `links`. The trips are proportional to `load`."""
    return from_traffic(**region(zones, links, load))


def region(zones: int, links: int, load: float = 1.0) -> dict[str, Any]:
    """The arguments of `from_traffic` for `road_region`, in minutes and vehicles an hour.

    Streets and avenues form an uneven grid with gaps, freeways with ramps run above it, and only avenues and
    freeways cross the river. Each zone is tied to two crossings, and no route passes through it.
    """
    zones, links, load = checked_size(zones, least=2), checked_size(links), checked_positive(load, "load")
    size = round(np.sqrt(max(links - 4 * zones, 0) / LINKS_PER_CROSSING))
    if size < FREEWAY_SPACING or size**2 < zones:
        least = 4 * zones + LINKS_PER_CROSSING * max(FREEWAY_SPACING, np.ceil(np.sqrt(zones))) ** 2
        raise ValueError(f"{zones} zones need at least {np.ceil(least):.0f} links, not {links}")
    rng = np.random.default_rng(0)
    places = BLOCK * (np.indices((size, size)).reshape(2, -1).T + rng.uniform(-0.3, 0.3, (size**2, 2)))
    near, far, kinds, places = _roads(size, places, rng)
    speed, capacity = np.array(KINDS)[kinds].T
    minutes = 60 * np.maximum(np.hypot(*(places[near] - places[far]).T), BLOCK / 2) / speed
    minutes, capacity = (
        minutes * rng.uniform(0.9, 1.1, near.size),
        capacity * rng.uniform(0.8, 1.2, near.size),
    )

    centrality = np.exp(-4 * np.hypot(*(places[: size**2] / (BLOCK * size) - 0.5).T))
    homes = rng.choice(size**2, zones, replace=False, p=(0.3 + centrality) / (0.3 + centrality).sum())
    beside = np.where(homes % size == size - 1, homes - 1, homes + 1)
    near, far = np.r_[near + zones, np.tile(np.arange(zones), 2)], np.r_[far, homes, beside] + zones
    minutes = np.r_[minutes, rng.uniform(0.5, 1.5, 2 * zones)]
    trips = load * TRIPS_PER_CROSSING * size**2
    return {
        "tails": np.r_[near, far],
        "heads": np.r_[far, near],
        "demand": trips * _gravity(places[homes], centrality[homes], rng),
        "free_flow_time": np.tile(minutes, 2),
        "capacity": np.tile(np.r_[capacity, np.full(2 * zones, np.inf)], 2),
        "b": 0.15,
        "power": 4.0,
        "first_thru_node": zones,
    }


def _roads(size: int, places: Vector, rng: np.random.Generator) -> tuple[Vector, Vector, Vector, Vector]:
    """Both ends and the kind of each two-way road, and the `places` of the crossings with the freeways' added."""
    crossings = np.arange(size**2).reshape(size, size)
    lines = np.vstack([crossings, crossings.T])
    number = np.tile(np.arange(size), 2)
    near, far = lines[:, :-1].ravel(), lines[:, 1:].ravel()
    avenue = np.repeat(number % AVENUE_SPACING == 1, size - 1)
    # No east-west street has a gap, and each meets an avenue, so every crossing can be reached.
    north_south = far - near == size
    gap = (rng.random(near.size) < GAPS) | (near // size == size // 3)
    kept = avenue | ~(north_south & gap)

    exits = lines[number % FREEWAY_SPACING == FREEWAY_SPACING // 2][:, 1::AVENUE_SPACING]
    above = size**2 + np.arange(exits.size).reshape(exits.shape)
    kinds = np.r_[avenue[kept], np.full(above[:, 1:].size, 2), np.full(above.size, 3)]
    near = np.r_[near[kept], above[:, :-1].ravel(), above.ravel()]
    far = np.r_[far[kept], above[:, 1:].ravel(), exits.ravel()]
    return near, far, kinds, np.vstack([places, places[exits.ravel()]])


def _gravity(places: Vector, centrality: Vector, rng: np.random.Generator) -> Vector:
    """The share of all trips between each two zones: from homes to jobs, which are central, and seldom far."""
    people, jobs = rng.lognormal(0, 0.5, (2, centrality.size))
    distances = np.hypot(*(places[:, None] - places).T)
    pull = jobs * (0.3 + centrality) * np.exp(-distances / USUAL_TRIP)
    np.fill_diagonal(pull, 0.0)
    return pull * (people / people.sum() / pull.sum(axis=1))[:, None]
