import random

import pytest

from lxauth.actions.commands import unique_name
from lxauth.questions.audit.risks import harm
from lxauth.state import changes as c
from lxauth.state.draft import apply_changes
from lxauth.state.needs import EVERYTHING
from lxauth.state.types import GRANTABLE
from lxauth.words.phrase import words_for
from tests.support.agreement import askable, assert_agreement
from tests.support.worlds import World, generated, inspector_of, random_grants


def allowed(state):
    """Every subject's label, entity's ref and entitlement for which the verdict is `allowed`."""
    inspector = inspector_of(state)
    labels = [subject.label for subject in inspector.session.context(EVERYTHING).subjects]
    batches = [(label, batch) for label in labels for batch in inspector.reach(label).batches]
    return {(label, e.ref, name) for label, batch in batches for e in batch.entities for name in batch.entitlements}


@pytest.mark.parametrize("seed", range(8))
def test_the_questions_agree_on_a_generated_world(seed):
    assert_agreement(generated(seed).inspector, sample=150, seed=seed)


def test_the_questions_agree_on_the_demo():
    assert_agreement(World().inspector, sample=150)


@pytest.mark.parametrize("seed", range(4))
def test_a_list_of_everything_is_the_lists_of_each_type(seed):
    inspector = generated(seed).inspector
    model = inspector.session.context(EVERYTHING).model
    for label in ("t0", "o1@example.com", "old", "meter", "root"):
        whole = {
            (e.ref, name)
            for batch in inspector.reach(label).batches
            for e in batch.entities
            for name in batch.entitlements
        }
        pairs = [(type, name) for type in GRANTABLE for name in model.entitlements(type)]
        assert whole == {(entity.ref, pair[1]) for pair in pairs for entity in inspector.reach(label, pair).entities}


@pytest.mark.parametrize("seed", range(4))
def test_a_new_grant_takes_nothing_away(seed):
    world = generated(seed)
    grants = random_grants(world, random.Random(seed), 6)
    assert allowed(world.state) < allowed(
        apply_changes(world.state, [c.AddGrant(f"g{n}", *grant) for n, grant in enumerate(grants)])
    )


def test_no_grant_means_denied():
    world = World(empty=True).group("none").identity("u", "none")
    own, group = world.find("identity tls/u").ref, world.find("group none").ref
    assert allowed(world.state) == {
        ("tls/u", own, "can_view"),
        ("tls/u", own, "can_delete"),
        ("tls/u", group, "can_view"),
    }


@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_grants_does_not_matter(seed):
    world = generated(seed)
    before = allowed(world.state)
    for group in list(world.state.groups.values()):
        world.group(group.name, *((world.state.inventory.get(ref), name) for name, ref in reversed(group.grants)))
    assert allowed(world.state) == before


@pytest.mark.parametrize("version", ["6.9", "main"])
def test_each_fix_allows_what_was_denied(version):
    state = World(version).state
    inspector = inspector_of(state)
    pairs = list(askable(state, inspector.session.context(EVERYTHING).model))
    people = [state.label(one) for one in state.identities.values() if not one.kind.legacy]
    rng, fixed = random.Random(1), 0
    for entity, named, entitlement in rng.sample(pairs, 120):
        question = [
            rng.choice(people),
            *words_for(entity._replace(project=named), entitlement, unique_name(state, entity)),
        ]
        explanation = inspector.why([*question, "token=valid"])
        assert explanation or explanation.fixes, question
        order = [(harm(fix.risks), fix.gains) for fix in explanation.fixes]
        assert order[:1] == sorted(order)[:1]
        for fix in explanation.fixes:
            assert inspector_of(apply_changes(state, fix.changes)).check([*question, "token=valid"]), (
                question,
                fix.commands,
            )
            fixed += 1
    assert fixed > 150


@pytest.mark.parametrize("task", ["copy", "copy-across", "move-across", "publish", "export"])
def test_a_list_by_task_tells_instances_with_snapshots_from_others(task):
    world = World("6.10.4").add("instance", "bare", project="vault").add("instance", "bare", project="web")
    inspector = world.configure("vault", restricted_snapshots="block").inspector
    keys = "target_project=vault" if task.endswith("across") else ""
    listed = set(inspector.reach("tls/root-laptop", f"instance {task} {keys}").entities)
    for one in inspector.entities("instance"):
        assert bool(inspector.check(f"tls/root-laptop {one.url} {task} {keys}")) == (one in listed), one
