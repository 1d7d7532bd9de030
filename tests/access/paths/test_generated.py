"""What must hold of paths on any world."""

import json
import random
import shlex
from dataclasses import replace

import pytest

from lxauth.access.paths.estate import Estate
from lxauth.questions.audit.risks import risks
from lxauth.state.configs import Config, Configs
from lxauth.state.draft import apply_changes
from lxauth.state.needs import EVERYTHING
from lxauth.words.phrase import words_for
from tests.support.changes import random_changes
from tests.support.worlds import generated, inspector_of

SEEDS = range(16)
PROJECTS = ("default", "web", "lab", "vault")
GRANTS = [
    *(f"project {{}} {right}" for right in ("viewer", "can_create_instances", "can_operate_instances", "can_edit")),
    *(f"project {{}} {type}_manager" for type in ("instance", "storage_volume", "image", "profile")),
    *(f"instance db {right} project={{}}" for right in ("user", "can_view", "can_edit", "can_manage_snapshots")),
]
SETTINGS = [
    *({}, {}, {"restricted_backups": "allow"}, {"restricted_devices_disk": "block"}, {"limits_instances": "2"}),
    *({"restricted_devices_proxy": "allow"}, {"restricted_containers_privilege": "allow"}),
]


def tenants_world(seed):
    """A generated world whose projects are mostly restricted, so that more than the path to the host counts."""
    world, rng = generated(seed), random.Random(seed)
    for project in ("default", "web", "vault"):
        if rng.random() < 0.85:
            world.configure(project, restricted="true", **rng.choice(SETTINGS))
    for name in rng.sample(sorted(world.state.group_named), 6):
        grants = [rng.choice(GRANTS).format(rng.choice(PROJECTS)) for _ in range(rng.randint(1, 3))]
        touched = {word.removeprefix("project=") for grant in grants for word in grant.split()} & set(PROJECTS)
        world.group(name, *grants, *(f"project {project} can_view" for project in sorted(touched)))
    world.config(f"instance db project={rng.choice(PROJECTS)}", security_privileged="true")
    mount = {"etc": {"type": "disk", "system_folder": "/etc"}}
    return world.config(f"profile large project={rng.choice(['web', 'default'])}", devices=mount)


def rows(answer):
    return {
        (subject, entity, path.gets, path.certain)
        for path in answer.paths
        for subject in path.subjects
        for entity in path.entities
    }


def targets(state):
    volumes = [volume for volume in state.inventory["storage_volume"] if volume.volume_type == "custom"]
    return [*state.inventory["server"], *state.inventory["instance"], *volumes]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_subjects_and_the_targets_answers_agree(seed):
    inspector = tenants_world(seed).inspector
    context = inspector.session.context(EVERYTHING)
    administrators = inspector.paths("server").administrators
    labels = [subject.label for subject in context.subjects if subject.label not in administrators]
    by_subject = {row for label in labels for row in rows(inspector.paths([label]))}
    by_target = {row for target in targets(context.state) for row in rows(inspector.paths(words_for(target)))}
    assert by_subject == by_target and by_subject
    for project in PROJECTS:
        borrowed = Estate(context).borrowed_volumes.get(project, ())
        inside = {subject for subject, entity, *_ in by_subject if entity.project == project or entity in borrowed}
        assert {subject for subject, *_ in rows(inspector.paths(f"project {project}"))} == inside


def after_command(state, command):
    """The state after one command of a cut, which must be one that lxauth's guards, and so LXD, let through."""
    words = shlex.split(command)
    if words[0] == "lxauth":
        preview = getattr(inspector_of(state).admin, words[1])(words[2], words[3:])
        assert preview.changes or words[1] == "grant", command
        return apply_changes(state, preview.changes)
    if words[1:3] == ["project", "set"]:
        assert inspector_of(state).check(["tls/root", *words]).verdict != "denied", command
        settings = {**state.project_settings[words[3]], **dict(word.split("=") for word in words[4:])}
        return replace(state, project_settings={**state.project_settings, words[3]: settings})
    if words[1] == "query":
        certificate = state.identified_by(words[4].rpartition("/")[2])
        projects = tuple(state.project(name).ref for name in json.loads(words[6])["projects"])
        changed = certificate._replace(projects=projects)
        return replace(state, identities={**state.identities, certificate.entity.ref: changed})
    *_, name, part, _, project = words
    type = "profile" if words[1] == "profile" else "instance"
    [owner] = [entity for entity in state.inventory[type].named(name) if entity.project == project]
    configs = state.configs()
    old = configs.own[owner.ref]
    new = Config(
        *({key: value for key, value in parts.items() if key != part} for parts in (old.settings, old.devices))
    )
    assert new != old, command
    own = {**configs.own, owner.ref: new}
    return replace(state, known_configs=Configs(own, configs.virtual_machines, lambda: configs.profiles))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_advised_change_closes_the_paths_that_it_names_and_opens_none(seed):
    state = tenants_world(seed).state
    tried = 0
    for target in random.Random(seed).sample(targets(state)[1:], 2) + targets(state)[:1]:
        before = inspector_of(state).paths(words_for(target))
        for cut in {path.cut for path in before.paths if path.cut}:
            after = state
            for command in cut:
                after = after_command(after, command)
            had = {subject for subject, *_ in rows(before)}
            left = {subject for subject, *_ in rows(inspector_of(after).paths(words_for(target)))}
            named = [path for path in before.paths if path.cut == cut]
            assert left <= had and left.isdisjoint(subject for path in named for subject in path.subjects), cut
            assert len(had - left) >= named[0].cut_closes
            tried += 1
        assert all(path.cut for path in before.paths)
    assert tried


def reach(inspector):
    """Each subject with each project that it has a path into, and whether it holds one of those outright."""
    outright = {}
    for project in PROJECTS:
        for path in inspector.paths(f"project {project}").paths:
            for subject in path.subjects:
                outright[subject, project] = outright.get((subject, project), False) or path.is_outright
    return outright


def test_a_change_that_opens_a_project_has_a_risk_and_no_other_has_that_one():
    opened = 0
    for seed in range(40):
        world = tenants_world(seed)
        old = world.state
        new = apply_changes(old, list(random_changes(world, random.Random(seed))))
        context = inspector_of(old).session.context(EVERYTHING)
        found = risks(context, context.of(new))
        at_risk = {subject for risk in found for subject in risk.subjects if risk.severity == "high"}
        by_path = [risk for risk in found if (risk.rule, risk.severity) == ("indirect-access", "medium")]
        reported = {
            (subject, project)
            for risk in by_path
            for subject in risk.subjects
            for project in PROJECTS
            if f"in project {project}," in risk.summary and subject.startswith(("tls/t", "tls/old", "oidc/"))
        }
        before, after = reach(inspector_of(old)), reach(inspector_of(new))
        were_administrators = inspector_of(old).paths("server").administrators
        indirect = {pair for pair, is_outright in after.items() if not is_outright and pair not in before}
        indirect = {pair for pair in indirect if pair[0] not in were_administrators and pair[0][:4] != "idp-"}
        assert {pair for pair in indirect if pair[0] not in at_risk} <= reported, seed
        assert reported <= after.keys(), seed
        opened += len(reported)
    assert opened > 5
