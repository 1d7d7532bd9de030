"""Holds check, why, who, list and tree against one another, and against the reference evaluator."""

import random

from lxauth.actions.commands import unique_name
from lxauth.state.needs import EVERYTHING
from lxauth.state.types import TYPES
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import words_for
from tests.support.reference import reference_for
from tests.support.truth import with_token


def askable(state, model):
    """Each entity with each entitlement, under its own project and under every project that borrows it."""
    projects = [project.name for project in state.inventory["project"]]
    for type in TYPES:
        for entity in state.inventory[type]:
            is_lent = entity.project == "default" and entity.volume_type in ("", "custom")
            for named in [entity.project, *(name for name in projects if is_lent and state.borrows(name, type))]:
                yield from ((entity, named, entitlement) for entitlement in model.entitlements(type))


def assert_agreement(inspector, sample=None, seed=0):
    """`sample` limits the number of entity and entitlement pairs."""
    context = inspector.session.context(EVERYTHING)
    state, model = context.state, context.model
    everyone = (*state.identities.values(), *state.idp_groups.values(), *state.groups.values())
    holders = {context.subjects.of(holder).label: holder for holder in everyone}
    pairs = list(askable(state, model))
    reference, lists = reference_for(inspector), {}
    for entity, named, entitlement in random.Random(seed).sample(pairs, min(sample or len(pairs), len(pairs))):
        about = words_for(entity._replace(project=named), entitlement, unique_name(state, entity))
        expected = {
            label: reference.verdict(one.entity.ref, entity.ref, entitlement, named) for label, one in holders.items()
        }
        lines = [with_token(shell_words([label, *about])) for label in holders]
        decisions = inspector.check_many(lines, notes=False)
        assert {one.subject: str(one.verdict) for one in decisions} == expected, about

        people = {
            label: verdict for label, verdict in expected.items() if verdict != "denied" and label[:6] != "group/"
        }
        assert {row.subject: str(row.verdict) for row in inspector.who(about).rows} == people, about
        leaves = [branch for branch in inspector.tree(about).root.walk() if branch.kind == "subject"]
        drawn = {leaf.label: "unknown" if leaf.faint else "allowed" for leaf in leaves}
        assert drawn == {label: verdict for label, verdict in people.items() if label[:10] != "idp-group/"}, about

        for label, verdict in expected.items():
            explanation = inspector.why(with_token(shell_words([label, *about])), fixes=False)
            assert explanation.decision.verdict == verdict, (label, about)
            assert bool(explanation.routes) == (verdict == "allowed") or entity.ref in state.public_images, (
                label,
                about,
            )
            key = (label, entity.type, entitlement, *[f"project={named}"] * (named != entity.project))
            if key not in lists:
                batches = inspector.reach(label, key[1:]).batches
                lists[key] = {(one.ref, batch.through) for batch in batches for one in batch.entities}
            is_listed = bool(lists[key] & {(entity.ref, ""), (entity.ref, named)})
            assert is_listed == (verdict == "allowed"), (label, about)
