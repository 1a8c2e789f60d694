"""Memory caps of containers and Slurm jobs."""

import pytest

from decomp.runtime.usage import cgroup_caps


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("5:cpu,cpuacct:/other\n4:memory:/slurm/job\n0::/", "memory/slurm/job/memory.limit_in_bytes"),
        ("4:memory:/docker/known-to-the-host", "memory/memory.limit_in_bytes"),
        ("3:hugetlb,memory:/job", "hugetlb,memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_cap_is_found(tmp_path, groups, file):
    for path, text in (("proc/self/cgroup", groups), (f"sys/fs/cgroup/{file}", "4096\n")):
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_text(text)
    (tmp_path / "sys/fs/cgroup/memory.max").write_text("max\n")
    assert cgroup_caps(tmp_path) == [4096]


def test_a_system_without_control_groups_has_no_cap(tmp_path):
    assert cgroup_caps(tmp_path) == []
