"""The physics of one scenario, in Pyomo: a battery (BESS) and a hydrogen plant (IHS)."""

from models.bess import BessParameters
from models.ihs import IhsParameters
from models.parameters import ParameterError

__all__ = ["BessParameters", "IhsParameters", "ParameterError"]
