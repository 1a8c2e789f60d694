"""The study file: from TOML, or the same tables as a dict, to a checked description of a study."""

from decomp.front.study_file.read import read_study
from decomp.front.study_file.spec import OwnModelSpec, StorageSpec, StudySpec

__all__ = ["OwnModelSpec", "StorageSpec", "StudySpec", "read_study"]
