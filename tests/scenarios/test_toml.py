"""A slip in TOML is told with its line and its fix."""

import pytest

import kappagrid


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("duration = 3 s", 'in quotes: "3 s"'),
        ("grid = {bus = pcc}", 'in quotes: "pcc"'),
        ('system = {voltage = "400 V", frequency = 50 Hz}', 'in quotes: "50 Hz"'),
        ("buses = [pcc, far]", 'in quotes: "pcc"'),
        ("duration: 3", "not a colon"),
        ('grid = {bus: "pcc"}', "not a colon"),
        ("duration = 0,5", "decimal point"),
        ("duration = .5", "0.5"),
        ("duration =", "no value"),
        ("connected = True", "small letters"),
        ('name = "site', "not closed"),
        ('name = """site', "not closed"),
        ("name = “site”", "typographic"),
        (r'file = "C:\data\p.csv"', "single quotes"),
        ("format = 2", "given twice"),
        ("[system", r"\[system\]"),
        ('buses = ["a", "b"', "has no ]"),
        ('buses = ["a" "b"]', "lacks a comma"),
        ('grid = {bus = "a" price = 1}', "on one line"),
        ("base power = 5", "no space in the key"),
    ],
)
def test_a_slip_has_its_line_and_its_fix(tmp_path, line, fix):
    (path := tmp_path / "s.toml").write_text(f"format = 2\n{line}\nseed = 1\n", encoding="utf-8")
    with pytest.raises(kappagrid.InputError, match=f"s.toml:2: .*{fix}"):
        kappagrid.load(path)
