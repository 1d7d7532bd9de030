"""`unused --update` takes the advice into a user's own policy file, and keeps the rest of it."""

import json
import os
import random

import pytest
import yaml

from lxauth.errors import FileError
from lxauth.policy.editing import edited_policy
from tests.fake.events import DAY, Tape
from tests.support.worlds import World

OWN = """\
# Who may do what. Ask Gus.
version: 1
x-owner: platform team
groups:
    crew:   # The web team
        description: 'Runs "web"'
        permissions:
        - project web can_view
        # For the migration.
        - instance app user project=web  # Ticket 7
        - instance db can_view,can_exec project=web
        members:
        - {subject: tls/ann, until: 2099-01-15}
        - subject: tls/bo  # A contractor
          until: 2099-02-01T17:00+01:00
        - oidc/new@example.com

expect:
  - allowed tls/ann instance app can_exec project=web
"""
UPDATED = """\
# Who may do what. Ask Gus.
version: 1
x-owner: platform team
groups:
    crew:   # The web team
        description: 'Runs "web"'
        permissions:
        - project web can_view
        # For the migration.
        - instance app can_exec project=web  # Ticket 7
        - instance db can_view project=web
        members:
        - {subject: tls/ann, until: 2099-01-15}
        # A contractor
        - oidc/new@example.com

expect:
  - allowed tls/ann instance app can_exec project=web
"""


@pytest.fixture
def update(cli, tmp_path):
    """Runs `unused --update` on a server where Ann enters `app` and looks at `db`, and Bo does nothing."""
    grants = "project web can_view", "instance app user project=web"
    world = World(empty=True).group("crew", *grants, *(f"instance db can_{x} project=web" for x in ("view", "exec")))
    world.identity("ann", "crew").identity("bo", "crew")
    with Tape(tmp_path / "activity.db", world.state, world.state.read_at.timestamp() - DAY / 2) as tape:
        tape.work("tls/ann", "POST /1.0/instances/app/exec?project=web", "GET /1.0/instances/db?project=web")
    words = ["unused", "--snapshot", world.save(tmp_path / "now.json"), "--activity", tmp_path / "activity.db"]
    return lambda file, *more: cli([*words, "--days", "0", "--update", file, *more])


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_case_104_the_users_file_keeps_its_dates_comments_and_keys(update, cli, tmp_path, encoding, newline):
    file, link = tmp_path / "access.yaml", tmp_path / "link.yaml"
    file.write_text(OWN, encoding, newline=newline)
    file.chmod(0o640)
    link.symlink_to(file)
    assert update(link).code == 0
    assert file.read_bytes() == UPDATED.replace("\n", newline).encode(encoding)
    assert (link.is_symlink(), file.stat().st_mode & 0o777) == (True, 0o640)
    plan = cli(["plan", file, "--prune", "--snapshot", tmp_path / "now.json", "-f", "json"]).json
    assert (plan["failed_expectations"], plan["gains"]) == ([], [])
    again = update(file)
    assert (again.code, "nothing to change" in again.err, file.read_text(encoding)) == (0, True, UPDATED)


def test_json_stays_json(update, tmp_path):
    file = tmp_path / "access.json"
    file.write_text(json.dumps(yaml.load(OWN, yaml.BaseLoader), indent="\t"))
    assert update(file).code == 0
    assert file.read_text() == json.dumps(yaml.load(UPDATED, yaml.BaseLoader), indent="\t")


@pytest.mark.parametrize(
    ("text", "more", "code"),
    [
        (OWN, ["--days", "90"], 3),
        (OWN, ["--policy"], 2),
        (OWN.replace("user project", "usr project"), [], 2),
        (OWN.replace("until: 2099-01", "untl: 2099-01"), [], 2),
        (OWN[:-200] + "[", [], 2),
        ("", [], 2),
        ("groups: {others: {}}", [], 0),
    ],
)
def test_the_file_stays_as_it_is_unless_the_advice_fits_it(update, tmp_path, text, more, code):
    (tmp_path / "access.yaml").write_text(text)
    assert (update(tmp_path / "access.yaml", *more).code, (tmp_path / "access.yaml").read_text()) == (code, text)


def test_only_a_regular_file_is_updated(update, tmp_path):
    assert [update(path).code for path in ("-", "", tmp_path, tmp_path / "none.yaml", tmp_path / "now.json")] == [2] * 5


def test_a_full_disk_loses_nothing(update, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "access.yaml").write_text(OWN)
    before = set(tmp_path.iterdir())
    monkeypatch.setattr(os, "fsync", fail)
    assert update(tmp_path / "access.yaml").code == 2
    assert ((tmp_path / "access.yaml").read_text(), set(tmp_path.iterdir())) == (OWN, before)


def test_an_edit_that_somebody_makes_meanwhile_is_not_lost(update, tmp_path, monkeypatch):
    def edit_meanwhile(*arguments):
        (tmp_path / "access.yaml").write_text(OWN + "# Later\n")
        return edited_policy(*arguments)

    (tmp_path / "access.yaml").write_text(OWN)
    monkeypatch.setattr("lxauth.policy.own_file.edited_policy", edit_meanwhile)
    assert (update(tmp_path / "access.yaml").code, (tmp_path / "access.yaml").read_text()) == (2, OWN + "# Later\n")


EDITS = {("g", "permissions"): {"a b": ["c d", "e f"], "x y": [], "/1.0 admin": ["c d"]}}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("permissions: [a b, x y, k l]", "permissions: [c d, e f, k l]"),
        ("permissions: [k l, x y]  # Hm, why?", "permissions: [k l]  # Hm, why?"),
        ("permissions: [x y]", "permissions: []"),
        ("permissions: [\n   k l, # One, two\n   x y\n  ]", "permissions: [\n   k l # One, two\n  ]"),
        ("permissions: a b # One", "permissions: [c d, e f] # One"),
        ("permissions: # All\n  - x y\n  members: m", "permissions: [] # All\n  members: m"),
        ("permissions:\n   - 'a b' # One\n   - x y # Two", "permissions:\n   - c d # One\n   - e f\n   # Two"),
        ("permissions: |\n   a b\n   x y\n   k l\n", "permissions: |\n   c d\n   e f\n   k l\n"),
        ("permissions:\n  - entity_type: server\n    url: /1.0\n    entitlement: admin", "permissions:\n  - c d"),
        ("permissions:\n  - - x y\n    - a b\n  - k l", "permissions:\n  - \n    - c d\n    - e f\n  - k l"),
        ("permissions: &p [a b]\n h: {permissions: *p}", "permissions: &p [c d, e f]\n h: {permissions: [a b]}"),
        ("permissions:\n  - *shared\n  - k l", "permissions:\n  - [c d, e f, m n]\n  - k l"),
        ("<<: *base\n h: *base", "<<: {permissions: [c d, e f, m n]}\n h: {permissions: [a b, m n]}"),
    ],
)
def test_each_way_to_write_a_list(old, new):
    head = "x-1: &shared [a b, m n] # Shared\nx-2: &base {permissions: *shared}\ngroups:\n g:\n  "
    edited = edited_policy(head + old, "p.yaml", EDITS)
    assert edited.partition("groups:\n g:\n  ")[2] == new
    assert edited.startswith("x-1: &shared [a b, m n] # Shared\n")


def test_an_edit_that_would_say_something_else_is_refused():
    with pytest.raises(FileError):
        edited_policy('groups: {g: {permissions: ["a\tb"]}}', "p.yaml", {("g", "permissions"): {"a\tb": []}})


@pytest.mark.parametrize("seed", range(40))
def test_whatever_a_yaml_writer_makes_is_edited_rightly(seed):
    rng = random.Random(seed)
    lists = [rng.sample(["a b", "x y", "k l", "m #n", "é 😀"], rng.randint(0, 5)) for _ in range(3)]
    shared = [{"permissions": rng.choice(lists), "members": ["m"]} for _ in range(3)]
    groups = {name: rng.choice(shared) for name in "fgh"}
    style = {"default_flow_style": rng.choice([True, False, None]), "default_style": rng.choice([None, '"', "'"])}
    text = yaml.safe_dump({"groups": groups}, width=rng.choice([20, 80]), allow_unicode=seed % 2, **style)
    wanted = [new for old in groups["g"]["permissions"] for new in EDITS["g", "permissions"].get(old, [old])]
    edited = yaml.safe_load(edited_policy(text, "p.yaml", EDITS))["groups"]
    assert edited == groups | {"g": {"permissions": wanted, "members": ["m"]}}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("groups:\n  $each:\n    for_each: [crew, other]\n    members: [tls/bo]\n", "with `for_each`"),
        ("unmanaged: [cr*]\ngroups: {}\n", "leaves these groups to somebody else"),
        ("groups: {other: {}}\n", "lacks these groups"),
    ],
)
def test_a_group_that_the_file_does_not_spell_out_is_named_and_left(update, tmp_path, text, note):
    (tmp_path / "access.yaml").write_text(text)
    result = update(tmp_path / "access.yaml")
    assert (note in result.err, "`crew`" in result.err, (tmp_path / "access.yaml").read_text()) == (True, True, text)


def test_a_file_for_another_server_is_not_updated(update, tmp_path):
    (tmp_path / "access.yaml").write_text(f"server: 0123abcd\n{OWN}")
    result = update(tmp_path / "access.yaml")
    assert (result.code, (tmp_path / "access.yaml").read_text()) == (2, f"server: 0123abcd\n{OWN}")


def test_a_boundary_that_shares_a_list_with_a_group_keeps_it(update, tmp_path):
    text = "groups:\n  crew:\n    members: &crew [tls/ann, tls/bo]\nboundaries:\n- {target: project web, only: *crew}\n"
    (tmp_path / "access.yaml").write_text(text)
    update(tmp_path / "access.yaml")
    assert yaml.safe_load((tmp_path / "access.yaml").read_text()) == {
        "groups": {"crew": {"members": ["tls/ann"]}},
        "boundaries": [{"target": "project web", "only": ["tls/ann", "tls/bo"]}],
    }
