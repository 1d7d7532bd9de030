"""Random changes to access, each as the command that makes it, for the tests of `history`."""

import shlex
from itertools import count
from typing import NamedTuple

from lxauth.actions.commands import permission_words

GRANTS = (
    *("instance db can_exec project=web", "instance app user project=web", "project web instance_manager"),
    *("project vault can_view_instances", "server can_view_metrics", "network br0 can_view"),
)


class Step(NamedTuple):
    words: list
    verb: str
    """The first word of its sentence in `history`."""
    action: str
    url: str


def random_steps(rng, state_now):
    """Yield changes that each show as one line. They touch only groups named `g...`, and each changes something."""
    numbers = count()
    while True:
        state = state_now()
        groups = sorted((one for one in state.groups.values() if one.name.startswith("g")), key=lambda one: one.name)
        people = sorted(state.label(one) for one in state.identities.values() if one.kind.method == "oidc")
        new = f"g{next(numbers)}"
        if not groups or rng.random() < 0.1:
            yield Step(["group", "create", new], "created", "auth-group-created", f"/1.0/auth/groups/{new}")
            continue
        group = rng.choice(groups)
        yield rng.choice(list(_steps_for(state, group, new, rng.choice(people), rng.choice(GRANTS))))


def _steps_for(state, group, new, person, grant):
    name, url = group.name, group.entity.url
    held = [permission_words(state, state.inventory.get(ref), right) for right, ref in group.grants]
    # `grant` would add the view of the project, as a second change.
    view = "project " + next((name for name in ("web", "vault") if name in grant), "default") + " can_view"
    if not grant.startswith("server") and view not in held:
        grant = view
    if grant not in held and f"{grant} project=default" not in held:
        yield from [Step(["grant", name, *shlex.split(grant)], "granted", "auth-group-updated", url)] * 8
    for words in sorted(one for one in held if not one.endswith(" can_view"))[:2]:
        yield Step(["revoke", name, *shlex.split(words)], "revoked", "auth-group-updated", url)
    identity = next(one for one in state.identities.values() if state.label(one) == person)
    verb, said = ("remove", "removed") if group.entity.ref in identity.groups else ("add", "added")
    yield from [Step(["identity", "group", verb, person, name], said, "identity-updated", identity.entity.url)] * 3
    idp_group = state.idp_group_named["engineering"]
    verb, said = ("remove", "unmapped") if group.entity.ref in idp_group.groups else ("add", "mapped")
    words = ["identity-provider-group", "group", verb, "engineering", name]
    yield from [Step(words, said, "identity-provider-group-updated", idp_group.entity.url)] * 2
    yield Step(["group", "rename", name, new], "renamed", "auth-group-renamed", f"/1.0/auth/groups/{new}")
    yield Step(["group", "delete", name], "deleted", "auth-group-deleted", url)


def access_in(policy):
    """The groups of an export without their names and descriptions, which an undo does not restore."""
    keys = ("permissions", "members", "idp_groups")
    return sorted([sorted(group.get(key, ())) for key in keys] for group in policy["groups"].values())


def undo_all(cli, changes, env):
    for change in reversed(changes):
        for command in change["undo"]:
            program, *words = shlex.split(command)
            result = cli([*words, "--yes"], env=env)
            assert (program, result.code) == ("lxauth", 0), (command, result.err)
