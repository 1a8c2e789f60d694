"""The check on the manual's shown output fails when it should."""

import pytest

from tools import run_page
from tools.shown_output import matches


@pytest.mark.parametrize(
    ("shown", "printed", "agree"),
    [
        ("cost  4,910.34 EUR", "cost 4,912.00 EUR", True),
        ("cost 4,910.34 EUR", "cost 5,010.34 EUR", False),
        ("cost -107,429", "cost 107,429", False),
        ("cost 4,910.34 EUR", "cost 4,910.34 USD", False),
        ("pump 0.2 MW", "pump 0.3 MW", True),
        ("pump 0.2 MW", "pump 0.4 MW", False),
        ("from 2024-01-01", "from 2025-01-01", False),
        ("Optimal: within <0.0001% of it", "Optimal: within 0.00712% of it", True),
        ("Optimal: within 0.01%", "Feasible: within 0.01%", False),
        ("ef: 1 iteration, 0.5 s, 1 rank, 182 MB", "ef: 3 iterations, 12.5 s, 1 rank, 1,082 MB", True),
        ("ef: 1 iteration, 0.5 s, 1 rank", "ef: 1 iteration, 0.5 s, 2 ranks", False),
        ("gap 0.0256% <0.0001%", "gap 0.09% 0.002%", True),
        ("optimal 40.5 <0.0001% 12.5%", "optimal 40.5 0.00796% 12.5%", True),
        ("curtailed 10.05%", "curtailed 20.05%", False),
        ("gap 0.0256%", "time 3 s", False),
        ("20 scenarios", "30 scenarios", False),
        ("Note: ... 4.0 MW", "Note: it is 4.0 MW", True),
        ("Note: ... 4.0 MW", "Note: it is 14.0 MW", False),
        ("Note: ...4.0 MW", "Note: it is 14.0 MW", False),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("...\nb\nc\n...", "b\na\nb\nc", True),
        ("a\nd", "a\nb\nd", False),
        ("a", "a\nb", False),
        ("b\n...\na", "a\nb", False),
    ],
)
def test_shown_lines(shown, printed, agree):
    assert matches(shown.splitlines(), printed.splitlines()) == agree


PAGE = """\
```text title="costs.txt"
heading
cost 12.50
footer
```

```console
$ cat \\
    costs.txt
...
cost 99.00
...
$ cp costs.txt made.png
$ echo refused >&2; exit 2
?
$ echo $?
2
```

<!-- figure: made.png -->
![A figure](kept.png)

```python
print(6 * 7)
```

```output
41
```
"""


def test_untrue_output_is_found_and_updated(tmp_path):
    assert [shown.is_true for shown in run_page.run(PAGE, tmp_path)] == [False, True, False, True, False]
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    run_page.update(page)
    assert page.read_text() == PAGE.replace("99.00", "12.50").replace("\n?", "\nrefused").replace("41", "42")
    assert (tmp_path / "kept.png").read_text().startswith("heading")


@pytest.mark.parametrize(
    "page",
    [
        "```console\n$ false\n$ true\n```",
        "```python\nraise SystemExit(1)\n```",
        "<!-- figure: absent.png -->\n![A figure](kept.png)",
    ],
)
def test_a_step_that_fails_is_an_error(page, tmp_path):
    with pytest.raises(run_page.PageError):
        run_page.run(page, tmp_path)


def test_a_listing_of_an_example_is_compared_with_the_file(tmp_path):
    page = '```toml title="examples/farmer.toml"\n...\ncount = {}\n...\n```\n'
    listings = run_page.run(page.format(3) + page.format(4), tmp_path)
    assert [shown.is_true for shown in listings] == [True, False]
