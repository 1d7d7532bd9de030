"""Real LXD is the judge: every recorded verdict and list, by every way of reading a server."""

import re

import pytest

from lxauth.state.needs import Needs
from tests.support.recordings import WORLDS, administrators, needs_recordings, recorded
from tests.support.truth import assert_used_by_lists, decisions, wrong_verdicts

pytestmark = needs_recordings
SOURCES = [
    (world, source)
    for world in WORLDS
    for source in ("root", "snapshot", *administrators(world), f"snapshot:{administrators(world)[0]}")
]
PARTIAL = [
    (world, caller)
    for world in WORLDS
    for caller in recorded(world, "api.json")
    if caller != "root" and caller not in administrators(world)
]


def uncopied(requests):
    """Without the lists of the projects whose copies of an image an old LXD leaves out."""
    return [path for path in requests if "/images?recursion=1&project=" not in path]


def counted(replay):
    return [path for path in uncopied(replay.requests) if "/backups?" not in path]


def verdicts(inspector, rows):
    outcomes = inspector.check_many([question for _, question in rows], notes=False)
    return [str(getattr(outcome, "verdict", outcome)) for outcome in outcomes]


@pytest.mark.parametrize(("world", "source"), SOURCES)
def test_every_verdict_is_lxds(replayed, world, source):
    inspector, replay = replayed(world, source)
    assert wrong_verdicts(inspector, decisions(world)) == []
    ids = inspector.session.context(Needs()).state.server.ids
    assert ids == ("database" if source in ("root", "snapshot") else "url")
    assert source.startswith("snapshot") or len(counted(replay)) <= (3 if source == "root" else 12)


@pytest.mark.parametrize(("world", "source"), SOURCES)
def test_every_used_by_list_is_lxds(replayed, world, source):
    inspector, _ = replayed(world, source)
    assert_used_by_lists(inspector, world)


@pytest.mark.parametrize(("world", "caller"), PARTIAL)
def test_a_partial_view_gives_lxds_verdict_or_unknown(replayed, world, caller):
    inspector, _ = replayed(world, caller)
    rows = [row for row in decisions(world) if caller != "tls/old-web" or "_backup " not in row[1]]
    rows += [
        (verdict, "me" + re.sub(r"^\S+| idp_groups=\S*", "", words))
        for verdict, words in rows
        if words.startswith(f"{caller} ")
    ]
    found = list(zip(rows, verdicts(inspector, rows), strict=True))
    assert [(row, got) for row, got in found if got not in (row[0], "unknown")] == []
    own = [got for row, got in found if row[1].startswith("me ")]
    assert own.count("unknown") < len(own) / 10


@pytest.mark.parametrize(("world", "caller"), [(w, c) for w in WORLDS for c in recorded(w, "api.json")])
@pytest.mark.parametrize(
    "ask",
    [
        lambda lxd: lxd.check("me instance app can_exec project=web"),
        lambda lxd: lxd.why("me lxc launch base c2 --network br0 --project web"),
        lambda lxd: lxd.who("instance_snapshot app/monday project=web"),
        lambda lxd: lxd.reach("me"),
        lambda lxd: lxd.tree("me"),
        lambda lxd: lxd.used_by("project", "me", all=True),
        lambda lxd: lxd.used_by("storage_pool fast", "me"),
    ],
)
def test_requests_are_bounded_and_never_repeated(replayed, world, caller, ask):
    inspector, replay = replayed(world, caller)
    ask(inspector)
    assert len(uncopied(replay.requests)) <= (3 if caller == "root" else 12), replay.requests
    assert caller == "root" or len(set(replay.requests)) == len(replay.requests)


@pytest.mark.parametrize("world", [world for world in WORLDS if world.endswith("team")])
def test_project_settings_are_read_only_when_the_answer_needs_them(replayed, world):
    inspector, replay = replayed(world, "tls/root-laptop")
    inspector.check("tls/ci instance app can_exec project=web")
    inspector.check("tls/ci profile large can_view project=web")
    inspector.used_by("project", "tls/ci", all=True)
    assert [path for path in replay.requests if path.startswith(("/1.0/projects/", "/1.0/projects?"))] == []
    inspector.check("tls/ci network br0 can_view project=web")
    assert replay.requests[-1] == "/1.0/projects/web"


@pytest.mark.parametrize(("world", "source"), [pair for pair in SOURCES if "snapshot" not in pair[1]])
def test_one_question_of_each_type_on_a_fresh_connection(replayed, world, source):
    for verdict, question in {row[1].split()[1]: row for row in decisions(world)}.values():
        inspector, replay = replayed(world, source)
        assert inspector.check(question).verdict == verdict, question
        assert len(counted(replay)) <= (2 if source == "root" else 12)
        inspector.close()
