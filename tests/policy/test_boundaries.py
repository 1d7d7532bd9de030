"""Who is over a boundary: it agrees with `paths`, and is never a false all-clear."""

import json
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest

from lxauth.policy.boundaries import check_boundaries
from lxauth.policy.file import parse_policy
from lxauth.state.draft import apply_changes
from lxauth.state.needs import EVERYTHING
from lxauth.state.principals import (
    BEARER,
    CLUSTER_MEMBER,
    OIDC,
    PENDING_TLS,
    RESTRICTED,
    UNRESTRICTED,
    TrustToken,
)
from lxauth.text.notes import Note
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import words_for
from tests.access.paths.test_generated import PROJECTS, targets, tenants_world
from tests.support.changes import random_changes
from tests.support.worlds import World, inspector_of


def context_of(state):
    return inspector_of(state).session.context(EVERYTHING)


def checked(world, target, only=(), before=None, skip_missing=False):
    policy = parse_policy(json.dumps({"boundaries": [{"target": target, "only": list(only)}]}), "p")
    assert not policy.problems
    return check_boundaries(context_of(world.state), policy.boundaries, skip_missing, before and context_of(before))


def subjects(crossings):
    return sorted(subject for crossing in crossings for subject in crossing.subjects)


def over(world, target, *only):
    result = checked(world, target, only)
    assert not result.problems and not result.gaps
    return subjects(result.over_already)


def site(version="6.9"):
    """An administrator, a tenant of `vault`, and a tenant of the empty project `acme`."""
    world = World(version, empty=True).add("project", "acme", project="")
    features = {f"features_{name}": "true" for name in ("profiles", "images", "storage_volumes")}
    world.configure("acme", restricted="true", **features)
    world.group("admins", "server admin").identity("boss", "admins")
    world.group("vault", "project vault can_view", "project vault instance_manager").identity("v", "vault")
    return world.group("acme", "project acme can_view", "project acme instance_manager").identity("a", "acme")


def renamed(world, old, new):
    [identity] = [identity for identity in world.state.identities.values() if identity.name == old]
    return world.set(identities={**world.state.identities, identity.entity.ref: identity._replace(name=new)})


def with_tokens(world, *tokens):
    return world.set(known_trust_tokens=tuple(TrustToken(name, bool(to), to, None) for name, to in tokens))


@pytest.mark.parametrize("seed", range(16))
def test_a_boundary_agrees_with_paths(seed):
    world = tenants_world(seed)
    # `paths` only notes one who waits for a token, so it gets its certificate here.
    world.identity("pending", "g0")
    inspector = world.inspector
    names = [*(shell_words(words_for(target)) for target in targets(world.state)), *(f"project {p}" for p in PROJECTS)]
    found = 0
    for name in names:
        answer = inspector.paths(name)
        expected = {subject: False for path in answer.paths for subject in path.subjects}
        expected |= {subject: True for path in answer.paths if path.certain for subject in path.subjects}
        expected |= dict.fromkeys(answer.administrators if name == "server" else (), True)
        crossings = checked(world, name).over_already
        assert {subject: one.is_certain for one in crossings for subject in one.subjects} == expected, name
        people = sorted(label for label in expected if not label.startswith("idp-group/"))
        allowed = random.Random(seed).sample(people, len(people) // 2)
        assert subjects(checked(world, name, allowed).over_already) == sorted(expected.keys() - set(allowed))
        found += len(expected)
    assert found


def test_the_newly_over_are_those_over_after_a_change_and_not_before():
    def certainty(crossings):
        return {name: one.is_certain for one in crossings for name in one.subjects if not name.startswith("group/")}

    opened = 0
    for seed in range(24):
        world = tenants_world(seed)
        before = world.state
        after = SimpleNamespace(state=apply_changes(before, list(random_changes(world, random.Random(seed)))))
        for target in ("server", *(f"project {project}" for project in PROJECTS)):
            was, now = (certainty(checked(side, target, ["group/g1"]).over_already) for side in (world, after))
            expected = {name for name in now if name not in was or now[name] > was[name]}
            result = checked(after, target, ["group/g1"], before)
            assert certainty(result.newly_over).keys() == expected, (seed, target)
            assert certainty(result.over_already).keys() == now.keys() - expected, (seed, target)
            opened += len(expected)
    assert opened > 5


def test_a_change_takes_a_groups_editor_over_by_giving_that_group_a_member():
    world = site().group("idle").group("editors", "group idle can_edit").identity("e", "editors").identity("m")
    before = world.state
    assert subjects(checked(world.identity("m", "idle"), "server", ["tls/boss"], before).newly_over) == ["tls/e"]


def test_administrators_are_inside_every_boundary_but_the_servers():
    assert over(site(), "project vault", "group/vault") == []
    assert over(site(), "project vault") == ["tls/v"]
    assert over(site(), "server") == ["tls/boss"]
    assert over(site(), "server", "group/admins") == over(site(), "server", "tls/boss") == []


def test_somebody_who_can_only_become_an_administrator_is_over():
    world = site().group("desk", "server permission_manager").identity("d", "desk")
    assert over(world, "project vault", "group/vault") == ["tls/d"]


def test_a_crossing_has_its_path_and_its_place():
    world = site().group("look", "project vault viewer").identity("a", "acme", "look")
    [crossing] = checked(world, "project vault", ["group/vault"]).over_already
    assert crossing.finding.summary.startswith("tls/a can read instance ")
    assert crossing.finding.summary.endswith(": over the boundary of project vault (p:1)")
    assert (crossing.finding.severity, crossing.finding.project, crossing.place) == ("high", "vault", ("p", 1))


@pytest.mark.parametrize(
    ("right", "is_over"),
    [("instance_manager", True), ("viewer", True), ("storage_volume_manager", True), ("can_view", False)],
)
def test_a_project_is_guarded_before_it_holds_anything(right, is_over):
    world = site().group("more", f"project acme {right}").identity("v", "vault", "more")
    assert over(world, "project acme", "group/acme") == (["tls/v"] if is_over else [])


def test_a_view_of_an_empty_project_is_no_path_without_a_place_to_copy_to():
    world = site().group("look", "project acme viewer").identity("l", "look")
    assert over(world, "project acme", "group/acme") == []


def test_an_uncertain_path_is_over_and_is_new_again_once_it_is_certain():
    world = site().group("g", "instance db can_access_console project=vault").identity("u", "g")
    [crossing] = checked(world, "project vault", ["group/vault"]).over_already
    assert crossing.subjects == ("tls/u",) and not crossing.is_certain
    before = world.state
    world.group("g", "instance db can_exec project=vault")
    assert subjects(checked(world, "project vault", ["group/vault"], before).newly_over) == ["tls/u"]


def test_a_change_is_blamed_only_for_those_whom_it_takes_over():
    world = site().group("g", "project vault operator").identity("old", "g").identity("new")
    before = world.identity("leaver", "vault", "g").state
    world.identity("new", "g").identity("leaver", "g").identity("boss", "g")
    result = checked(world, "project vault", ["group/vault"], before)
    assert subjects(result.newly_over) == ["tls/boss", "tls/leaver", "tls/new"]
    assert subjects(result.over_already) == ["tls/old"]


def test_an_empty_group_lets_nobody_over_but_a_change_may_not_open_a_project_to_it():
    world = site().group("g", "project vault can_view")
    before = world.state
    world.group("g", "project vault operator")
    assert subjects(checked(world, "project vault", ["group/vault"], before).newly_over) == ["group/g"]
    standing = checked(world, "project vault", ["group/vault"], replace(world.state))
    assert not standing.newly_over and not standing.over_already and "`group/g`" in standing.notes[0]


def test_a_mapping_is_over_though_nobody_is_known_to_be_in_it():
    world = site().group("g", "project vault operator").idp_group("outside", "g").idp_group("inside", "vault", "g")
    assert over(world, "project vault", "group/vault") == ["idp-group/outside"]
    world.identity("o@example.com", kind=OIDC, idp_groups=("outside",))
    assert over(world, "project vault", "group/vault") == ["idp-group/outside", "oidc/o@example.com"]
    assert over(world, "project vault", "group/vault", "idp-group/outside") == []


def test_a_person_is_in_an_allowed_idp_group_if_no_other_gives_what_they_got():
    world = site().idp_group("staff", "vault")
    world.identity("o@example.com", kind=OIDC, mapped_groups=(world.state.group_named["vault"].entity.ref,))
    assert over(world, "project vault", "idp-group/staff", "tls/v") == []
    world.idp_group("guests", "vault")
    assert over(world, "project vault", "idp-group/staff", "tls/v") == ["idp-group/guests", "oidc/o@example.com"]


def test_unknown_idp_groups_are_a_gap_only_where_they_could_add_up_to_a_path():
    world = site("5.21.7").idp_group("tenants", "acme").idp_group("bankers", "vault")
    world.group("look", "project acme can_view", "instance db can_view project=lab")
    world.identity("o@example.com", "look", kind=OIDC)
    assert over(world, "project vault", "group/vault") == []
    result = checked(world, "instance db project=lab")
    assert not result.over_already and "oidc/o@example.com may be over" in result.gaps[0]
    assert over(world, "instance db project=lab", "group/look") == []


def test_whoever_only_waits_for_a_credential_is_over_and_an_expired_one_is_not():
    world = site().identity("pending", "admins", kind=PENDING_TLS).identity("gone", "admins", days=-1)
    world.identity("bot", "admins", kind=BEARER, has_token=False)
    assert over(world, "server", "tls/boss") == ["bearer/bot", "tls/pending"]


def test_a_trust_token_is_over_where_its_certificate_would_be():
    world = with_tokens(site(), ("root", ()), ("banker", ("vault",)), ("webber", ("web",)))
    assert over(world, "server", "tls/boss") == ["trust-token/root", "trust-token/webber"]
    assert over(world, "project vault", "tls/v") == ["trust-token/banker", "trust-token/webber"]
    assert over(world, "server", "tls/boss", "trust-token/root", "tls/webber") == []


def test_a_token_does_not_pass_by_the_name_of_another():
    assert over(with_tokens(site(), ("boss", ())), "server", "tls/boss") == ["trust-token/boss"]
    twins = with_tokens(site(), ("new", ()), ("new", ()))
    for only in (["trust-token/new"], ["tls/new"]):
        assert over(twins, "server", "tls/boss", *only) == ["trust-token/new"]
    assert over(twins, "server", "tls/boss", "trust-token/new", "trust-token/new") == []


@pytest.mark.parametrize(
    ("setting", "label"), [("core_trust__ca__certificates", "trusted-ca"), ("core_trust__password", "trust-password")]
)
def test_a_setting_that_makes_administrators_is_over_the_servers_boundary(setting, label):
    world = site("5.21.7").configure(None, **{setting: "true"})
    assert over(world, "server", "tls/boss") == [label]
    assert over(world, "server", "tls/boss", label) == over(world, "project vault", "tls/v") == []


def test_a_namesake_of_an_allowed_certificate_is_caught():
    world = renamed(site().identity("intruder", kind=UNRESTRICTED), "intruder", "boss")
    boss, intruder = (one.identifier for one in world.state.identities.values() if one.name == "boss")
    result = checked(world, "server", ["tls/boss"])
    assert subjects(result.over_already) == [f"tls/{boss}", f"tls/{intruder}"] and "p:1" in result.warnings[0]
    assert over(world, "server", f"tls/{boss[:12]}") == [f"tls/{intruder}"]


def test_a_certificate_cannot_pass_by_being_named_after_an_allowed_fingerprint():
    world = site()
    [boss] = [one.identifier for one in world.state.identities.values() if one.name == "boss"]
    for name in (boss, boss[:12]):
        named = renamed(site().identity("intruder", kind=UNRESTRICTED), "intruder", name)
        assert f"tls/{name}" in over(named, "server", f"tls/{boss}") and over(named, "server", f"tls/{boss[:12]}")


def test_only_the_clusters_own_certificates_need_not_be_named():
    world = site().add("cluster_member", "node1", project="").identity("node1", kind=CLUSTER_MEMBER)
    assert over(world, "server", "tls/boss") == []
    assert over(world.identity("node2", kind=CLUSTER_MEMBER), "server", "tls/boss") == ["tls/node2"]
    assert len(over(renamed(world, "node2", "node1"), "server", "tls/boss")) == 2


def test_a_restricted_certificate_can_be_named():
    world = site().identity("old", kind=RESTRICTED, projects=["vault"])
    assert over(world, "project vault", "group/vault") == ["tls/old"]
    assert over(world, "project vault", "group/vault", "tls/old") == []


@pytest.mark.parametrize("key", ["identity", "group", "instance", "project", "config", "trust_token"])
def test_what_lxauth_cannot_see_is_a_gap(key):
    world = site()
    world.state = world.state.with_gap(key, Note("it is hidden"))
    assert "it is hidden" in checked(world, "server", ["tls/boss"]).gaps[0]


@pytest.mark.parametrize(
    ("target", "only", "can_be_skipped"),
    [
        ("project vualt", [], True),
        ("project vault", ["group/valut"], True),
        ("project vault", ["idp-group/none"], True),
        ("project vault", ["me"], False),
        ("project vault can_view", [], False),
        ("network br1", [], False),
        ("vault", [], False),
        ("project 'vault", [], False),
    ],
)
def test_a_wrong_name_is_a_problem_at_its_place(target, only, can_be_skipped):
    assert [problem.place for problem in checked(site(), target, only).problems] == [("p", 1)]
    skipped = checked(site(), target, only, skip_missing=True)
    assert (len(skipped.warnings), len(skipped.problems)) == ((1, 0) if can_be_skipped else (0, 1))


def test_an_identity_that_is_gone_allows_nobody_and_stops_nothing():
    result = checked(site(), "server", ["tls/bos"])
    assert not result.problems and "tls/boss" in result.warnings[0] and subjects(result.over_already) == ["tls/boss"]
