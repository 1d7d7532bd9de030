"""Real LXD is the judge: every recorded verdict and list, from the snapshot of its world."""

import pytest

from tests.support.reference import Reference
from tests.support.truth import WORLDS, assert_used_by_lists, decisions, opened, snapshot_of, wrong_verdicts

pytestmark = pytest.mark.parametrize("world", WORLDS)


def test_every_verdict_is_lxds(world, tmp_path):
    rows = decisions(world)
    assert {verdict for verdict, _ in rows} == {"allowed", "denied"}
    assert wrong_verdicts(opened(snapshot_of(world), tmp_path), rows) == []


def test_every_used_by_list_is_lxds(world, tmp_path):
    assert_used_by_lists(opened(snapshot_of(world), tmp_path), world)


def test_every_verdict_of_the_reference_is_lxds(world):
    reference = Reference(snapshot_of(world))
    holders = {_label(row): ref for ref, row in reference.identities.items()}
    entities = {(node.type, node.project, *node.key): ref for ref, node in reference.nodes.items()}
    entities |= {("identity", "", *label.split("/")): ref for label, ref in holders.items()}

    def verdict_on(question):
        subject, type, *name, entitlement = (word for word in question.split() if "=" not in word)
        keys = dict(word.split("=") for word in question.split() if "=" in word)
        key = [keys[part] for part in ("pool", "type") if part in keys] + (name[0].split("/") if name else [])
        named = keys.get("project", "")
        # A recording names only what exists, so an entity that its project lacks is borrowed.
        entity = entities.get((type, named, *key)) or entities[(type, "default", *key)]
        claimed = keys["idp_groups"].split(",") if "idp_groups" in keys else None
        return reference.verdict(holders[subject], entity, entitlement, named, claimed)

    assert [(verdict, question) for verdict, question in decisions(world) if verdict_on(question) != verdict] == []


def _label(identity):
    return f"{identity['method']}/{identity['identifier' if identity['method'] == 'oidc' else 'name']}"
