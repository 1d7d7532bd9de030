"""Random changes to a generated world."""

from lxauth.state import changes as c
from tests.support.worlds import random_grants


def random_changes(world, rng):
    state = world.state
    people = [one for one in state.identities.values() if not one.kind.legacy]
    for _ in range(rng.randint(1, 4)):
        group, person, idp = rng.choice(list(state.groups.values())), rng.choice(people), f"idp{rng.randrange(3)}"
        name, ref = rng.choice(group.grants)
        yield rng.choice(
            [
                c.AddGrant(group.name, *random_grants(world, rng, 1)[0]),
                c.AddGrant(group.name, world.find("server"), rng.choice(["admin", "can_edit_projects", "viewer"])),
                c.RemoveGrant(group.name, state.inventory.get(ref), name),
                c.AddMember(group.name, person.entity),
                c.RemoveMember(state.groups[person.groups[0]].name if person.groups else group.name, person.entity),
                c.AddMapping(group.name, idp),
                c.RemoveMapping(group.name, idp),
                c.AllowProject(world.find("certificate old"), rng.choice(state.inventory["project"].entities)),
            ]
        )
