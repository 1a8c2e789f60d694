"""All prices in these tests are synthetic."""

import pytest
from support.price_files import rows, stamps

from decomp import load_study
from decomp.runtime.errors import InputError
from decomp.study.study import study_notes

NAIVE, ZONED = stamps("2024-01-15", 48), stamps("2024-01-15", 48, "%FT%R+01:00")


@pytest.fixture
def load(tmp_path):
    def load(tables, scenarios="", **files):
        (tmp_path / "in").mkdir(exist_ok=True)
        for name, times in files.items():
            (tmp_path / "in" / f"{name}.csv").write_text("\n".join(rows("time,price", times)))
        head = f'[model]\nkind = "bess"\n[stages]\nobserve_at = 1\n[scenarios]\ncount = 2\n{scenarios}\n'
        (tmp_path / "study.toml").write_text(head + tables)
        return load_study(tmp_path / "study.toml")

    return load


@pytest.mark.parametrize("file", ['"in"', '"in/?.csv"', '["in/b.csv", "in/a.csv"]'])
def test_a_folder_pattern_or_list_is_relative_to_the_study(load, file):
    study = load(f"[prices]\nfile = {file}", a=NAIVE[:24], b=NAIVE[24:])
    assert "read as one table: 'a.csv', 'b.csv'" in study_notes(study)


@pytest.mark.parametrize(
    ("tables", "scenarios", "name"),
    [
        ('[prices.DA]\nfile = "in/zoned.csv"\n[prices.ID]\nfile = "in/naive.csv"', "", "ID"),
        (
            '[prices]\nfile = "in/zoned.csv"\n[history]\nfile = "in/naive.csv"',
            'sampler = "bootstrap"',
            r"\[history\]",
        ),
    ],
)
def test_a_file_without_a_zone_needs_one_beside_a_file_with_offsets(load, tables, scenarios, name):
    with pytest.raises(InputError, match=rf"study.toml, line \d+: .*the times of {name} name no time zone"):
        load(tables, scenarios, zoned=ZONED, naive=NAIVE)
    study = load(f'{tables}\ntimezone = "Europe/Berlin"', scenarios)
    assert not any("read as UTC" in note for note in study_notes(study))
