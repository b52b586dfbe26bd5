"""A solver for large sparse complementarity problems."""

from sparsecp import report
from sparsecp.comparison import compare
from sparsecp.formats import read
from sparsecp.models.contact.forms import from_contact
from sparsecp.models.qp import from_qp
from sparsecp.models.traffic import from_traffic
from sparsecp.options import Options
from sparsecp.problems.friction import FrictionProblem
from sparsecp.problems.jacobian_check import check_jacobian
from sparsecp.problems.problem import LCP, NCP
from sparsecp.result import Result, Status
from sparsecp.sensitivity import sensitivity
from sparsecp.solve import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "LCP",
    "NCP",
    "FrictionProblem",
    "Options",
    "Result",
    "Solver",
    "Status",
    "check_jacobian",
    "compare",
    "from_contact",
    "from_qp",
    "from_traffic",
    "read",
    "report",
    "sensitivity",
    "solve",
]
