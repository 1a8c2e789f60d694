"""All prices in these tests are synthetic, apart from those in test_exports.py."""

import pytest

from scenarios.reader import PriceSource, read_prices


@pytest.fixture
def write(tmp_path):
    def write(content, name="prices.csv"):
        path = tmp_path / name
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, *, start=None, end=None, step_minutes=None, **settings):
        source = PriceSource(write(content), **settings)
        return read_prices(source, start=start, end=end, step_minutes=step_minutes)

    return read
