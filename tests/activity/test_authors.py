"""`diff --activity` names whoever made a change, and never guesses."""

from dataclasses import replace
from datetime import datetime, timezone

import pytest

from lxauth.state import changes, snapshot
from lxauth.state.draft import apply_changes
from tests.fake.events import Tape
from tests.support.worlds import World

GUS, ROOT = "oidc/gus@example.com", "tls/root-laptop"
UPDATE = ("auth-group-updated", "/1.0/auth/groups/empty")


@pytest.fixture
def story(tmp_path, cli):
    """Runs `tell(tape, world)`, and gives the author and the candidates of each change."""

    def save(name, state, seconds):
        (tmp_path / name).write_text(
            snapshot.dumps(replace(state, read_at=datetime.fromtimestamp(seconds, timezone.utc)))
        )
        return tmp_path / name

    def run(tell):
        world = World()
        start = world.state.read_at.timestamp()
        old = save("old.json", world.state, start - 60)
        with Tape(tmp_path / "activity.db", world.state, start) as tape:
            tell(tape, world)
        words = ["diff", old, save("new.json", world.state, tape.now + 60), "--activity", tape.path]
        found = cli([*words, "-f", "json"]).json["changes"]
        assert cli(words).out.count("cannot tell") == sum(one["by"] is None for one in found)
        return [(one["by"], one["candidates"]) for one in found]

    return run


def test_two_who_edit_one_group_are_told_apart(story):
    def tell(tape, world):
        tape.edit(GUS, *UPDATE, world.group("empty", "project web can_view").state)
        tape.edit(ROOT, *UPDATE, world.group("empty", "project web can_view", "project lab can_view").state)
        tape.edit(GUS, *UPDATE, world.state)

    assert story(tell) == [(GUS, []), (ROOT, [])]


def test_two_who_edit_it_at_once_are_both_candidates(story):
    def tell(tape, world):
        tape.edit(GUS, *UPDATE)
        tape.edit(ROOT, *UPDATE, world.group("empty", "project web can_view").state)

    assert story(tell) == [(None, [GUS, ROOT])]


def test_a_change_in_a_gap_is_not_put_down_to_whoever_wrote_before(story):
    def tell(tape, world):
        tape.edit(GUS, *UPDATE, world.state)
        tape.wait(60, without=["none"])
        tape.read(world.group("empty", "project web can_view").state)

    assert story(tell) == [(None, [])]


def test_a_change_without_an_event_has_no_author(story):
    def tell(tape, world):
        tape.edit(GUS, *UPDATE, world.state)
        tape.read(world.group("empty", "project web can_view").state)

    assert story(tell) == [(None, [GUS])]


def test_an_author_who_is_gone_keeps_their_name_and_a_prefix_names_a_certificate(story):
    def tell(tape, world):
        old, author = map(tape.context.subjects.identity, ("tls/old-lab", "tls/old-admin"))
        tape.edit("tls/old-admin", "certificate-deleted", f"/1.0/certificates/{old.identifier[:12]}")
        world.state = apply_changes(world.state, [changes.DeleteIdentity(one.entity) for one in (old, author)])
        tape.edit(None, "certificate-deleted", author.entity.url, world.state)

    assert story(tell) == [(None, []), ("tls/old-admin", [])]


def test_the_demo_has_a_change_to_show(cli):
    assert [one["by"] for one in cli("diff --demo -f json").json["changes"]] == [GUS]
    assert cli("diff").code == 2
