"""What a release stored opens in every later one. Never edit a file in `formats/`; add one for a new version."""

from pathlib import Path

FORMATS = Path(__file__).with_name("formats")


def test_version_1(cli):
    source = ["--snapshot", FORMATS / "snapshot-1.json"]
    assert cli(["plan", FORMATS / "policy-1.yaml", "--prune", *source])[:2] == (0, "No changes: nothing to do.\n")
    assert len(cli(["used-by", "network", "br0", "-f", "json", *source]).json) == 8
