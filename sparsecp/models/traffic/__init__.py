"""Traffic equilibrium on a road network. `assignment.py` states the equations."""

from sparsecp.models.traffic import model as model  # registers itself
from sparsecp.models.traffic.problem import TrafficProblem, from_traffic

__all__ = ["TrafficProblem", "from_traffic"]
