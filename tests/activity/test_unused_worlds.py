"""On generated worlds, the reference evaluator judges the advice: the same work passes, with the same lists."""

import random
from dataclasses import replace

from lxauth import load_policy
from lxauth.render.plan import policy_text
from lxauth.session.sources import model_for
from lxauth.state.principals import RightsSource
from lxauth.state.types import GRANTABLE, IN_PROJECT
from tests.fake.events import Tape, logged
from tests.support.reference import reference_for
from tests.support.worlds import generated, inspector_of, random_grants

LISTS = {"instance": "instances", "profile": "profiles", "network": "networks", "network_acl": "network-acls"}
LISTS |= {"image": "images", "storage_volume": "storage-volumes", "project": "projects", "group": "auth/groups"}
LEFT_TO_LISTENERS = ("can_view_events", "can_view_operations", "can_view_projects", "can_view")
PROJECTS = ("default", "web", "lab", "vault")


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(200 if metafunc.config.getoption("--thorough") else 8))


def storable_world(seed, rng):
    """As LXD would have it: each group views the projects that it touches."""
    world = generated(seed)
    for name in list(world.state.group_named):
        grants = random_grants(world, rng, rng.randint(2, 7))
        world.group(name, *grants, *((entity.owner, "can_view") for entity, _ in grants if entity.owner))
    return world


def questions(state):
    """Each entity, as each project may name it, with each of its entitlements."""
    model = model_for(state)
    for type in sorted(GRANTABLE | {"instance_snapshot", "storage_volume_backup"}):
        for entity in state.inventory[type]:
            borrowers = [
                one for one in PROJECTS if entity.project == "default" and state.borrows(one, type, entity.volume_type)
            ]
            for named in (entity.project, *borrowers):
                yield from ((entity, x, named) for x in model.entitlements(type) if x.startswith("can_"))


def listed(state, reference, person, type, project):
    ref, claim = person
    return {
        entity.ref
        for entity in state.inventory[type]
        if not project or entity.project == ("default" if state.borrows(project, type, entity.volume_type) else project)
        if reference.verdict(ref, entity.ref, "can_view", project, claim) == "allowed"
    }


def test_the_advice_keeps_all_recorded_work_and_widens_nothing(seed, tmp_path):
    rng = random.Random(seed)
    state = storable_world(seed, rng).state
    before, asked = reference_for(inspector_of(state)), list(questions(state))
    people = {}
    for ref, one in state.identities.items():
        if one.kind.power is RightsSource.GROUPS:  # Where LXD does not say, the provider still gives some groups.
            claim = one.idp_groups if one.idp_groups is not None else rng.sample(sorted(state.idp_group_named), 1)
            people[ref, tuple(claim)] = (one.kind.method, one.identifier)

    def allowed(reference, person):
        ref, claim = person
        return [x for x in asked if reference.verdict(ref, x[0].ref, x[1], x[2], claim) == "allowed"]

    could, done, lists = {person: allowed(before, person) for person in people}, {}, []
    with Tape(tmp_path / "activity.db", state, state.read_at.timestamp() - 3600) as tape:
        for person, who in people.items():
            done[person] = rng.sample(could[person], min(len(could[person]), rng.choice([0, 2, 6])))
            for entity, entitlement, named in done[person]:
                checks = [(entity._replace(project=named), entitlement)]
                # A server that asks for the project view logs that check too.
                checks += [(state.project(named or entity.name), "can_view")] if entity.owner else []
                for on, name in checks[: 2 if seed % 4 == 1 else 1]:
                    tape.send(logged(tape.now, who, "Checking OpenFGA relation", entitlement=name, entity_url=on.url))
            for type in rng.sample(sorted(LISTS), 2 if done[person] else 0):
                project = rng.choice(("", *PROJECTS)) if type in IN_PROJECT else ""
                url = f"/1.0/{LISTS[type]}?{f'project={project}' if project else 'all-projects=true'}"
                tape.wait(60)
                tape.send(logged(tape.now, who, "Handling API request", method="GET", url=url))
                if project:
                    view = {"entitlement": "can_view", "entity_url": f"/1.0/projects/{project}"}
                    tape.send(logged(tape.now, who, "Checking OpenFGA relation", **view))
                tape.send(
                    logged(tape.now, who, "Listing related objects for user", entitlement="can_view", entity_type=type)
                )
                lists.append((person, type, project))

    inspector = inspector_of(state)
    found = inspector.activity.unused(tmp_path / "activity.db", days=0)
    (tmp_path / "access.yaml").write_text(policy_text(found.policy.policy, "yaml", True))
    plan = inspector.admin.plan(load_policy(tmp_path / "access.yaml"), prune=True)
    assert (plan.preview.objections, plan.preview.impact.gains) == ((), ())
    later = replace(plan.preview.after.state, read_at=state.read_at)
    after = reference_for(inspector_of(later))
    can = {person: allowed(after, person) for person in people}
    for person in people:
        assert set(done[person]) <= set(can[person]) <= set(could[person])
        assert {one for one in could[person] if one[1] == "can_view_events"} <= set(can[person])
    for one in lists:
        assert listed(state, after, *one) == listed(state, before, *one)
    assert sum(map(len, can.values())) < sum(map(len, could.values()))
    busy = {group for (ref, _), work in done.items() if work for group in state.identities[ref].groups}
    for ref, group in later.groups.items():
        if ref not in busy and not state.mappings[ref] and not any(group.name in note for note in found.notes):
            assert all(grant.entitlement in LEFT_TO_LISTENERS for grant in group.grants)
