"""Projects' limits are read and stored, and a snapshot that lacks them is known to."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from lxauth.engine.tuples import all_tuples
from lxauth.errors import FileError
from lxauth.session.sources import model_for
from lxauth.state import snapshot
from tests.support.worlds import World

RELEASED = Path(__file__).with_name("formats") / "snapshot-1.json"


def limited():
    return World().configure("web", limits_instances="5", limits_memory="8GiB")


def older():
    world = World()
    world.state = replace(world.state, has_limits=False)
    return world


def test_a_snapshot_keeps_the_limits():
    state = snapshot.loads(snapshot.dumps(limited().state), "a test")
    assert state.has_limits
    assert state.settings("web")["limits.instances"] == "5"


def test_a_released_snapshot_lacks_them_even_when_saved_again():
    state = snapshot.load(RELEASED)
    assert not state.has_limits
    assert not snapshot.loads(snapshot.dumps(state), "a test").has_limits


def test_a_marker_of_the_wrong_form_is_damage():
    document = json.loads(snapshot.DEMO.read_text()) | {"has_limits": "no"}
    with pytest.raises(FileError, match="damaged"):
        snapshot.loads(json.dumps(document), "a test")


def test_limits_disturb_no_diff_audit_or_store(cli, tmp_path):
    old, new = older().save(tmp_path / "old.json"), limited().save(tmp_path / "new.json")
    difference = cli(["diff", old, new, "-f", "json"])
    assert (difference.code, difference.json["changes"]) == (0, [])
    before, after = (cli(["audit", "--snapshot", path, "-f", "json"]).json for path in (old, new))
    assert before == after
    before, after = (set(all_tuples(state, model_for(state))) for state in map(snapshot.load, (old, new)))
    assert before == after
