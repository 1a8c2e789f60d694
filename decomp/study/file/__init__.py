"""The study file: from TOML, or the same tables as a dict, to a checked description of a study."""

from decomp.study.file.read import read_study
from decomp.study.file.spec import OwnModelSpec, StorageSpec, StudySpec

__all__ = ["OwnModelSpec", "StorageSpec", "StudySpec", "read_study"]
