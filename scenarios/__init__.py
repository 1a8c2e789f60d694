"""Price files, samplers, stage structures and scenario creators."""

from pkgutil import extend_path

# As in `models`: a user's folder of this name without `__init__.py` stays importable.
__path__ = extend_path(__path__, __name__)
