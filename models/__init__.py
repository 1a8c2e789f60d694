"""The physics of one scenario, in Pyomo: a battery (BESS) and a hydrogen plant (IHS)."""

from pkgutil import extend_path
from typing import Any

from models.bess import BATTERY, BessParameters
from models.ihs import HYDROGEN_PLANT, IhsParameters
from models.kind import AssetKind
from models.parameters import ParameterError, Parameters

# A user's folder `models` without `__init__.py` loses to this package, so its modules are found through it.
__path__ = extend_path(__path__, __name__)

__all__ = ["ASSETS", "BessParameters", "IhsParameters", "ParameterError", "kind_of"]

ASSETS: dict[str, AssetKind[Any]] = {"ihs": HYDROGEN_PLANT, "bess": BATTERY}
"""By their `kind` in a study."""


def kind_of(parameters: Parameters) -> AssetKind[Any]:
    for kind in ASSETS.values():
        if isinstance(parameters, kind.parameters):
            return kind
    raise TypeError(f"{type(parameters).__name__} are not the parameters of any of {', '.join(ASSETS)}")
