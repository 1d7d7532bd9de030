"""The store gives the embedded engine's answers, and LXD's."""

import json
import random
from dataclasses import replace

import pytest

import lxauth
from lxauth.app.store import sync_store
from lxauth.state import principals
from lxauth.state.address import parse_url
from lxauth.store.connection import Connection
from lxauth.store.openfga import OpenFga
from lxauth.text.notes import Note, NoteKind
from tests.support.agreement import assert_agreement
from tests.support.openfga import on_store, synced
from tests.support.truth import WORLDS, claims, decisions, snapshot_of, used_by_lists
from tests.support.worlds import generated

QUESTIONS = [
    "check tls/ci instance app can_exec project=web",
    "check tls/starter instance app start",
    "check ben@example.com instance app can_exec project=web idp_groups=",
    "check group/web-devs project web can_view",
    "check idp-group/engineering instance app can_exec project=web",
    "why ben@example.com instance app can_exec project=web",
    "why tls/starter instance app start",
    "why tls/ci instance_snapshot app/monday can_delete project=web",
    "why tls/starter project=web 'lxc copy app new; lxc start new; lxc delete $OLD; lxc list'",
    "check tls/root-laptop 'lxc project create new; lxc init --empty a --project new; lxc list --project new'",
    "who 'lxc project switch web; lxc copy app new; lxc start new'",
    "who instance app can_exec project=web",
    "who instance app project=web --skip-admins",
    "who group web-devs can_view",
    "list tls/ci",
    "list ben@example.com instance",
    "list group/web-devs group",
    "list tls/root-laptop volume can_edit",
    "list tls/old-web",
    "tree ben@example.com",
    "tree tls/old-web",
    "tree instance app can_exec project=web",
    "used-by project web --as tls/ci --show-hidden",
    "used-by pool --all --as ben@example.com",
]


@pytest.fixture(scope="module")
def demo(fga):
    connection = fga.connection()
    sync_store(lxauth.open_demo(), connection)
    return f"--engine openfga --api-url {fga.url} --store-id {connection.store_id}"


@pytest.mark.parametrize("question", QUESTIONS)
def test_both_engines_print_the_same(cli, demo, question):
    for format in ("json", "table"):
        embedded = cli(f"{question} --demo -f {format}")
        assert embedded.code != 2
        assert cli(f"{question} --demo -f {format} {demo}") == embedded


@pytest.mark.parametrize("seed", range(4))
def test_the_questions_agree_with_one_another_and_the_reference(fga, seed):
    world = generated(seed)
    with on_store(world.state, synced(fga, world)) as inspector:
        assert_agreement(inspector, sample=8, seed=seed)


@pytest.mark.parametrize("name", WORLDS)
def test_a_sample_of_what_lxd_said(fga, name, tmp_path):
    rng = random.Random(name)
    (tmp_path / "world.json").write_text(json.dumps(snapshot_of(name)))
    with lxauth.open_snapshot(tmp_path / "world.json", engine=OpenFga(fga.connection(), sync=True)) as inspector:
        everything = decisions(name)
        rows = [
            row for kind in ("allowed", "denied") for row in rng.sample([r for r in everything if r[0] == kind], 50)
        ]
        outcomes = inspector.check_many([question for _, question in rows], notes=False)
        assert [(str(one.verdict), row[1]) for one, row in zip(outcomes, rows, strict=True)] == rows

        lists, claim_of = used_by_lists(name), claims(name)
        pairs = [(viewer, carrier) for viewer in lists if viewer != "root" for carrier in lists["root"]]
        for viewer, carrier in rng.sample(pairs, min(len(pairs), 10)):
            (usage,) = inspector.used_by(f"{carrier} {claim_of.get(viewer, '')}", viewer).usages
            shown = sorted(use.entity.address for use in usage.used_by if use.visible) if usage.visible else None
            assert shown == (sorted(map(parse_url, lists[viewer][carrier])) if carrier in lists[viewer] else None)


def test_the_store_evaluates_and_is_tested_for_freshness_once(cli, store, proxy):
    cli("store sync --demo")
    for words, stdin, endpoints in [
        ("check tls/ci instance app can_exec project=web", "", {"check"}),
        ("check --batch -", "tls/ci server admin\nben@example.com server admin\n", {"batch-check"}),
        ("who instance app can_exec project=web", "", {"expand"}),
        ("list tls/ci instance", "", {"list-objects"}),
    ]:
        proxy.arm()
        result = cli(f"{words} --demo --engine openfga --stats", stdin)
        assert set(proxy.endpoints) == {store, "read", "changes", *endpoints}
        assert proxy.endpoints.count(store) == 1
        assert f"{len(proxy.requests)} requests to OpenFGA" in result.err


def test_more_idp_groups_than_a_query_can_carry(fga, world):
    world.group("last", "instance db can_exec project=web").identity("x@example.com", kind=principals.OIDC)
    for number in range(230):
        world.idp_group(f"team{number}", *["last"] * (number == 229))
    claim = "idp_groups=" + ",".join(f"team{number}" for number in range(230))
    question = "x@example.com instance db can_exec project=web"
    with on_store(world.state, synced(fga, world)) as inspector:
        assert inspector.check(f"{question} {claim}").verdict == "allowed"
        assert inspector.check_many([f"{question} {claim.rpartition(',')[0]}"])[0].verdict == "denied"
        assert [one.name for one in inspector.reach("x@example.com", f"instance can_exec {claim}").entities] == ["db"]


def test_a_backup_that_lxd_does_not_list_follows_its_volume(fga, world):
    volume = next(one for one in world.state.inventory["storage_volume"] if one.volume_type == "custom")
    world.group("keepers", (volume, "can_manage_backups")).identity("keeper", "keepers")
    world.shelve("storage_volume_backup", [])
    gaps = {type: Note("never listed", NoteKind.NOT_LISTED) for type in ("storage_volume_backup", "aliases")}
    world.state = replace(world.state, gaps=gaps)
    about = f"volume_backup {volume.name}/any can_delete project={volume.project} pool={volume.pool}"
    with on_store(world.state, synced(fga, world)) as inspector:
        assert inspector.check(f"tls/keeper {about}").verdict == "allowed"
        assert inspector.check(f"tls/starter {about}").verdict == "denied"
        assert inspector.who(about) == world.inspector.who(about)
        assert inspector.why(f"tls/keeper {about}").routes == world.inspector.why(f"tls/keeper {about}").routes


@pytest.mark.parametrize("lasting", [False, True])
def test_a_failed_item_of_a_batch_is_never_a_denial(cli, store, proxy, lasting):
    def timed_out(request, forward):
        if request.path.endswith("batch-check"):
            error = {"allowed": False, "error": {"internal_error": "deadline_exceeded", "message": "late"}}
            request.reply(200, {"result": {one["correlation_id"]: error for one in json.loads(request.body)["checks"]}})
        elif request.path.endswith("/check") and lasting:
            request.reply(500, {"code": "deadline_exceeded", "message": "late"})
        else:
            request.reply(*forward())

    cli("store sync --demo")
    proxy.arm(timed_out, lasting=True)
    result = cli("check --batch - --demo --engine openfga", "tls/root-laptop server admin\n")
    assert result[:2] == ((2, "") if lasting else (0, "allowed\ttls/root-laptop server admin\n"))
    assert ("ran out of time" in result.err) == lasting


def test_a_stale_store_is_an_error_unless_synced_or_accepted(on, world, store):
    question = "check tls/ci instance app can_exec project=web --engine openfga"
    assert "lxauth has never synced it" in on(world, f"{question} --allow-stale").err
    assert on(world, f"{question} --sync")[:2] == (0, "allowed\n")
    world.identity("ci").add("instance", "new", project="web")
    assert on(world, question) == (
        2,
        "",
        f"error: store {store} is not current: the server has changed since the last sync; "
        "run `lxauth store sync`, or add `--sync` or `--allow-stale`\n",
    )
    old = on(world, f"{question} --allow-stale")
    assert old[:2] == (0, "allowed\n") and old.err.startswith(f"warning: store {store} is not current")
    listed = on(world, "list tls/root-laptop instance project=web --engine openfga --allow-stale -f json").json
    assert "app" in [one["name"] for one in listed] and "new" not in [one["name"] for one in listed]
    assert on(world, f"{question} --sync")[:2] == (1, "denied\n")
    assert on(world, question)[:2] == (1, "denied\n")


def test_a_partial_view_can_only_ask_a_store_as_it_is(on, world, store):
    on(world, "store sync")
    world.state = replace(
        world.state, gaps={"profile": Note("the credential lacks can_view_projects", NoteKind.PARTIAL_VIEW)}
    )
    question = "check tls/ci instance app can_exec project=web --engine openfga"
    assert "this view is partial" in on(world, question).err
    result = on(world, f"{question} --allow-stale")
    assert result[:2] == (0, "allowed\n") and "may not be current" in result.err


@pytest.mark.parametrize("stale", [False, True])
def test_a_sync_that_begins_during_a_question_voids_it(on, fga, world, store, proxy, stale):
    def with_a_sync(request, forward):
        sync_store(generated(0).inspector, Connection(fga.url, store))
        request.reply(*forward())

    on(world, "store sync")
    world.add("instance", *["new"] * stale)
    proxy.arm(with_a_sync, at=4)
    result = on(world, "who instance app can_exec project=web --engine openfga --allow-stale")
    assert result[:2] == (2, "") and "changed while it was being asked" in result.err
