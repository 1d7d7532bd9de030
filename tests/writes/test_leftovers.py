"""Deleting an identity names others that look like the same person's."""

import pytest

from lxauth.state import principals
from tests.support.worlds import World


def named(deleted, name="Quinn Müller"):
    world = World()
    for other in ("quinn-laptop", "muller2", "quinnmuller", "quincy-laptop"):
        world.identity(other, kind=principals.UNRESTRICTED if other == "quinn-laptop" else principals.TLS)
    for email, display in (("quinn@example.com", name), ("q@partner.example", name), ("qj@example.com", "Quinn Jones")):
        world.identity(email, kind=principals.OIDC)
        ref = world.find(f"identity oidc/{email}").ref
        world.set(identities={**world.state.identities, ref: world.state.identities[ref]._replace(name=display)})
    return [
        set(note.split("`")[1:-2:2]) for note in world.inspector.admin.delete_identity(deleted).notes if "same" in note
    ]


@pytest.mark.parametrize(
    ("deleted", "others"),
    [
        ("oidc/quinn@example.com", [{"tls/quinn-laptop", "tls/muller2", "tls/quinnmuller", "oidc/q@partner.example"}]),
        ("tls/muller2", [{"oidc/quinn@example.com", "oidc/q@partner.example"}]),
        ("tls/quincy-laptop", []),
        ("oidc/ana@example.com", []),
    ],
)
def test_only_a_persons_own_words_count(deleted, others):
    assert named(deleted) == others


def test_a_migration_leaves_nobody_behind():
    world = World().identity("web-helper")
    assert not any("same person" in note for note in world.inspector.admin.migrate_certificate("old-web").notes)
