"""Problems whose rows are spread over MPI ranks. `sparsecp.solve` and `sparsecp.Solver` take them.

Everything here is collective: all ranks make the same calls. MPI starts with the first problem.
"""

from sparsecp.distributed import model as model  # registers itself
from sparsecp.distributed.obstacles import obstacle_2d, obstacle_3d
from sparsecp.distributed.problem import LCP, NCP
from sparsecp.distributed.reading import read

__all__ = ["LCP", "NCP", "obstacle_2d", "obstacle_3d", "read"]
