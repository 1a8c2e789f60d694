"""What several test modules share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared(*parts):
    """Real prices and reference answers live beside the project, since they cannot be redistributed."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"{'/'.join(parts)} is not beside the project: real prices cannot be redistributed")
    return path
