"""The errors a caller can expect. Each message stands on its own, without a traceback."""


class DecompError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(DecompError, ValueError):
    """A study, file or argument cannot be used as given."""


class UnsupportedModelError(InputError):
    """The model is valid Pyomo, but outside what the chosen method can certify."""


class SolverError(DecompError):
    """A solver gave no answer that can be trusted."""
