"""The gains and losses of a preview equal the change in verdicts."""

import random

import pytest

from lxauth.access.impact import impact
from lxauth.state import changes as c
from lxauth.state.draft import applied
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
    after = before.of(applied(world.state, list(random_changes(world, random.Random(seed)))))
    gains, losses = impact(before, after)
    assert unfolded(gains) == sorted(rights(after) - rights(before))
    assert unfolded(losses) == sorted(rights(before) - rights(after))


def shifted(world, *changes):
    before = world.inspector.session.context(EVERYTHING)
    return [unfolded(shifts) for shifts in impact(before, before.of(applied(world.state, changes)))]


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
    after = before.of(applied(world.state, [c.AddGrant("empty", world.find("project lab"), "can_view_instances")]))
    on_instances = [shift.batch for shift in impact(before, after).gains if shift.batch.entities[0].type == "instance"]
    assert [(len(batch.entities), batch.whole) for batch in on_instances] == [(502, True)]
