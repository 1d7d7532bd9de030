"""Over HTTPS, the facts that only paths need never make an answer fail, or wait for one of LXD's slow lists."""

import pytest

import lxauth
from lxauth.text.notes import NoteKind
from tests.fake.lxd import FakeLxd
from tests.lxd.test_configs import ADMIN
from tests.support.remotes import https_environ
from tests.support.worlds import World

SLOW_LISTS = ("/1.0/projects?recursion=1", "/1.0/profiles?recursion=1", "/1.0/instances?recursion=2")


def connected(world, tmp_path):
    lxd = FakeLxd(world.state, ADMIN)
    return lxauth.connect(environ=https_environ(tmp_path), transport=lxd), lxd.requests


def large():
    return World().add("instance", *(f"c{number}" for number in range(501)), project="web")


def path_notes(answer):
    return [str(note) for note in answer.notes if note.kind is NoteKind.PATHS]


def test_a_small_server_gets_the_note_itself(tmp_path):
    inspector, sent = connected(World(), tmp_path)
    assert path_notes(inspector.reach("tls/ci")) == ["tls/ci has a path to the whole server: lxauth paths tls/ci"]
    assert len(sent) <= 12


@pytest.mark.parametrize(
    "ask", [lambda lxd: lxd.reach("oidc/hal@example.com", "instance"), lambda lxd: lxd.tree("hal")]
)
def test_a_large_server_says_that_it_did_not_check(tmp_path, ask):
    inspector, sent = connected(large(), tmp_path)
    (note,) = path_notes(ask(inspector))
    assert note == "lxauth did not check here whether paths reach further: lxauth paths oidc/hal@example.com"
    assert len(sent) <= 12 and not [path for _, path in sent if path.startswith(SLOW_LISTS)]
    assert inspector.paths("oidc/hal@example.com server").paths[0].certain  # The limit does not outlast the note.


def test_a_preview_on_a_large_server_has_its_risks_without_a_slow_list(tmp_path):
    inspector, sent = connected(large().group("new").identity("newcomer", "new"), tmp_path)
    (by_shell,) = inspector.admin.grant("new", "instance db user project=lab").risks[:1]
    assert (by_shell.rule, by_shell.severity) == ("indirect-access", "high")
    by_view = inspector.admin.grant("new", "project web viewer").risks
    assert [risk.rule for risk in by_view] == ["indirect-access"] and "may be able to read" in by_view[0].summary
    assert not [path for _, path in sent if path.startswith(SLOW_LISTS)]
