"""The gains and losses of a preview equal the change in verdicts."""

import random
from itertools import combinations

import pytest

from lxauth.access.impact import folded_form, impact
from lxauth.state import changes as c
from lxauth.state.draft import apply_changes
from lxauth.state.entity import SERVER, type_of
from lxauth.state.needs import EVERYTHING
from lxauth.state.types import GRANTABLE
from tests.support.agreement import askable
from tests.support.changes import random_changes
from tests.support.reference import reference_for
from tests.support.worlds import World, generated, inspector_of


def rights(context):
    """By the reference evaluator. A restricted certificate also holds what it reaches through a borrowing project."""
    state = context.state
    reference = reference_for(inspector_of(state))
    return {
        (context.subjects.of(holder).label, entity.ref, entitlement)
        for entity, named, entitlement in askable(state, context.model)
        for holder in (*state.identities.values(), *state.idp_groups.values())
        if entity.type in GRANTABLE and (named == entity.project or holder.entity.type == "certificate")
        if reference.verdict(holder.entity.ref, entity.ref, entitlement, named) == "allowed"
    }


def unfolded(shifts):
    return sorted((s.subject, e.ref, name) for s in shifts for e in s.batch.entities for name in s.batch.entitlements)


@pytest.mark.parametrize("seed", range(24))
def test_gains_and_losses_are_the_change_in_verdicts(seed):
    world = generated(seed)
    before = world.inspector.session.context(EVERYTHING)
    after = before.of(apply_changes(world.state, list(random_changes(world, random.Random(seed)))))
    gains, losses = impact(before, after)
    assert unfolded(gains) == sorted(rights(after) - rights(before))
    assert unfolded(losses) == sorted(rights(before) - rights(after))


def shifted(world, *changes):
    before = world.inspector.session.context(EVERYTHING)
    return [unfolded(shifts) for shifts in impact(before, before.of(apply_changes(world.state, changes)))]


def test_an_empty_new_group_gives_nobody_anything():
    assert shifted(World(), c.CreateGroup("new")) == [[], []]


def test_a_deleted_group_is_a_loss_for_its_members_alone():
    world = World()
    refs = [world.find(words).ref for words in ("group starters", "instance app", "project default")]
    expected = [("tls/starter", *pair) for pair in zip(refs, ("can_view", "can_update_state", "can_view"), strict=True)]
    assert shifted(world, c.DeleteGroup("starters")) == [[], expected]


def test_what_an_idp_mapping_gives_back_is_no_loss():
    world = World()
    ben = world.find("identity oidc/ben@example.com")
    assert shifted(world, c.DeleteIdentity(ben)) == [
        [],
        [("oidc/ben@example.com", ben.ref, x) for x in ("can_delete", "can_view")],
    ]


def test_a_role_stays_folded():
    world = World().add("instance", *(f"c{n}" for n in range(500)), project="lab")
    before = world.inspector.session.context(EVERYTHING)
    after = before.of(
        apply_changes(world.state, [c.AddGrant("empty", world.find("project lab"), "can_view_instances")])
    )
    on_instances = [shift.batch for shift in impact(before, after).gains if shift.batch.entities[0].type == "instance"]
    assert [(len(batch.entities), batch.whole) for batch in on_instances] == [(502, True)]


@pytest.mark.parametrize("seed", range(16))
def test_a_folded_impact_unfolds_to_the_same_and_leaves_out_only_what_the_server_implies(seed, monkeypatch):
    world, rng = generated(seed), random.Random(seed)
    role = c.AddGrant(f"g{seed % 8}", world.find("server"), rng.choice(["admin", "viewer", "can_edit_projects"]))
    contexts = [world.inspector.session.context(EVERYTHING)]
    contexts.append(contexts[0].of(apply_changes(world.state, [role, *random_changes(world, rng)])))
    rng.shuffle(contexts)
    whole = impact(*contexts)
    monkeypatch.setattr("lxauth.access.impact._MOST_UNFOLDED", 0)
    folded, model = impact(*contexts), contexts[0].model
    assert folded == whole
    for some, every in zip(folded, whole, strict=True):
        shown = set(unfolded(folded_form(some)))
        implied = {
            (who, *pair) for who, ref, name in shown if ref == SERVER.ref for pair in model.implied("server", name)
        }
        assert shown <= set(unfolded(every))
        left_out = (right for right in set(unfolded(every)) - shown if right[2].startswith("can_"))
        assert {(who, type_of(ref), name) for who, ref, name in left_out} <= implied


def test_a_preview_for_a_crowd_is_not_unfolded(cli, tmp_path):
    world = World().add("project", *(f"p{n}" for n in range(60)), project="")
    for number in range(40):
        world.identity(f"u{number}", "empty")
    command = f"grant empty server admin --dry-run --snapshot {world.save(tmp_path / 'saved.json')}"
    assert "Gains  41 subjects\n" in cli(command).out
    assert (
        len({one["subject"] for one in cli(f"{command} -f json").json["gains"] if one["entity"]["name"] == "p59"}) == 41
    )


@pytest.mark.parametrize("version", ["6.9", "5.21.7"])
def test_a_crowd_that_shares_only_some_groups_loses_what_each_would_alone(version):
    world = World(version, empty=True).add("instance", "a", "b", "c", project="lab")
    world.group("lab", "project lab can_view", *(f"instance {name} operator project=lab" for name in "ab"))
    world.group("blind", "instance c operator project=lab").group("stays", "instance a user project=lab")
    world.group("web", "project web viewer", "instance app user project=web").group("all", "server can_view_projects")
    for number, groups in enumerate(combinations(["lab", "blind", "stays", "web", "all"], 3)):
        world.identity(f"u{number}", *groups)
    before = world.inspector.session.context(EVERYTHING)
    after = before.of(apply_changes(world.state, [c.DeleteGroup(name) for name in ("lab", "blind", "web")]))
    assert unfolded(impact(before, after).losses) == sorted(rights(before) - rights(after))


def test_a_name_that_lxd_fails_on_is_not_judged_as_its_neighbours():
    world = World(empty=True).add("instance", "a", "b:c", project="lab")
    world.group("lab", "project lab can_view", *(f"instance {name} can_exec project=lab" for name in ("a", "b:c")))
    _, losses = shifted(world.identity("u", "lab"), c.DeleteGroup("lab"))
    assert [ref for _, ref, name in losses if name == "can_exec"] == [world.find("instance a project=lab").ref]
