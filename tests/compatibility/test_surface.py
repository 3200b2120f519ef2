import re
from pathlib import Path

from tests.compatibility.surface import python_names, surface


def test_the_public_surface_is_the_recorded_one():
    recorded, found = set(Path(__file__).with_name("surface.txt").read_text().splitlines()), surface()
    assert sorted(recorded - found) == [], "Programs may depend on these: put them back."
    assert sorted(found - recorded) == [], "These would be public for good: hide them, or see surface.py."


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    lines = [line for line in python_names() if ": " not in line and not line.startswith("Sweep.")]
    names = {re.match(r"(?:\w+\.)?(\w+)", line)[1] for line in lines}
    assert [name for name in sorted(names) if not re.search(rf"[`.]{name}\b", page)] == []
