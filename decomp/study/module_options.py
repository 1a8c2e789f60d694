"""The keywords for a creator, made as mpi-sppy's own driver makes them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from decomp.runtime.errors import InputError

_COUNT = "num_scens"


class ModuleOptions:
    """mpi-sppy's `Config`, with the options that a module declares and the study's values."""

    def __init__(self, module: Any, given: Mapping[str, Any], count: int) -> None:
        from mpisppy.utils.config import Config

        self._given, self.config = given, Config()
        adder = getattr(module, "inparser_adder", None)
        if adder is not None:
            adder(self.config)
        self.config.num_scens_optional()
        self._own = set(self.config)
        self.config.popular_args()
        # Without an adder, nothing says which options `kw_creator` reads.
        self._known = set(given if adder is None else self.config)
        for name, value in {_COUNT: count, **given}.items():
            self.config.quick_assign(name, None, value)

    def keywords(self, module: Any, creator: Callable[..., Any]) -> dict[str, Any]:
        """What `kw_creator` makes of the options. A given value that is no option may be a keyword itself."""
        keywords = dict(module.kw_creator(self.config))
        parameters = inspect.signature(creator).parameters
        for name, value in self._given.items():
            if name in self._own and (name in keywords or name not in parameters):
                continue
            if name in parameters or _takes_any(creator):
                keywords[name] = value
            elif name not in self._known:
                raise InputError(
                    f"{name} is neither a keyword of the creator nor one of the module's options: "
                    f"{', '.join(sorted(self._own))}"
                )
        return keywords


def plain_keywords(
    creator: Callable[..., Any], given: Mapping[str, Any], name: str, count: int
) -> dict[str, Any]:
    """mpi-sppy's examples derive their probabilities from `num_scens`. `name` is a scenario to try."""
    counted = {_COUNT: count, **given}
    if _COUNT in given or _COUNT in inspect.signature(creator).parameters:
        return counted
    # `**kwargs` may expect it, or be passed on to what refuses it.
    is_welcome = _takes_any(creator) and (builds(creator, name, counted) or not builds(creator, name, given))
    return counted if is_welcome else dict(given)


def builds(creator: Callable[..., Any], name: str, keywords: Mapping[str, Any]) -> bool:
    try:
        creator(name, **keywords)
    except (Exception, SystemExit):
        return False
    return True


def _takes_any(creator: Callable[..., Any]) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(creator).parameters.values())
