"""Rules on groups and grants that do not do what they seem to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.grants import entitlements_of_role
from lxauth.access.groups import ADMINS, MOST_GRANTS, Granted, is_protected, touched_projects, unviewable_projects
from lxauth.engine.embedded import Held
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.rule import rule
from lxauth.questions.audit.site import Site
from lxauth.state.changes import AddGrant, RemoveGrant
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group
from lxauth.state.types import TYPES
from lxauth.text.spelling import counted, plural, quoted_list
from lxauth.words.phrase import group_word
from lxauth.words.plain_words import INSTANCE_ACTIONS

_ACTIONS = {name for _, name in INSTANCE_ACTIONS}
_BORROWABLE = {
    f"can_{verb}_{plural(type)}": type
    for type, row in TYPES.items()
    for verb in ("view", "edit", "delete")
    if row.flag and row.parent == "project" and type != "network_acl"
}
"""A project's entitlements on a type that it may borrow from `default`, each with that type."""


def _grant(site: Site, group: Group, entity: Entity, entitlement: str) -> str:
    """Return the command that grants the group this entitlement."""
    return site.command(AddGrant(group.name, entity, entitlement))


def _revoke(site: Site, group: Group, entity: Entity, entitlement: str) -> str:
    """Return the command that revokes this entitlement from the group."""
    return site.command(RemoveGrant(group.name, entity, entitlement))


def _label(group: Group) -> str:
    """Return the group as a subject: `group/NAME`."""
    return f"group/{group.name}"


@rule(
    "medium", "Lists fail there, and LXD refuses any further edit of the group.", "Grant it `can_view` on the project."
)
def project_not_viewable(site: Site) -> Iterator[Hit]:
    """A group has grants in a project that its own grants do not let it view."""
    for group in site.groups:
        for project in unviewable_projects(site.model, site.grants_of(group)):
            text = f"has grants in project {project.name}, and cannot view it"
            fix = _grant(site, group, project, "can_view")
            yield Hit([_label(group)], text, fix, f"project/{project.name}", causes=(project.ref,))


@rule(
    "medium",
    'The instance is in none of their lists and `lxc start` says "Not Found", yet stop and exec work.',
    "Grant the view too. Project `can_operate_instances` does not give it.",
    ("identities", "entities"),
    joins=True,
)
def acts_but_cannot_view(site: Site) -> Iterator[Hit]:
    """An identity holds an action on an instance, and not its `can_view`."""
    for labels, _, search in site.tenants:
        held = search.rights.held
        for place in _acted_on_without_view(site, held):
            if place.type == "instance":
                view, text = "can_view", f"{place} without being able to view it"
            else:
                view, text = "can_view_instances", f"the instances of {place} without being able to view them"
            hit = Hit(labels, f"can act on {text}", causes=(place.ref,), project=place.project or place.name)
            if group := _group_giving_action(site, held, place):
                hit = hit._replace(command=_grant(site, group, place, view), place=_label(group))
            yield hit


def _group_giving_action(site: Site, held: Held, place: Entity) -> Group | None:
    """Return the first of a holder's groups that gives an action on this instance, or on this project's instances."""
    for ref, relations in held.items():
        if ref in site.state.groups and "member" in relations:
            group = site.state.groups[ref]
            held_by_group = site.held_by(group)
            if any(site.gives(held_by_group, place, "instance", action) for action in _ACTIONS):
                return group
    return None


def _acted_on_without_view(site: Site, held: Held) -> Iterator[Entity]:
    """Yield the instances, and the projects with instances, on which an action is held without the view."""
    inventory = site.state.inventory
    for ref, relations in held.items():
        instance = None if relations.isdisjoint(_ACTIONS) else inventory.get(ref)
        if instance and instance.type == "instance" and not site.gives(held, instance, "instance", "can_view"):
            yield instance
    for project in site.projects_of(held):
        if site.gives(held, project, "instance", "can_exec") and not site.gives(held, project, "instance", "can_view"):
            instances = inventory["instance"].by_project.get(project.name, ())
            if not all(site.gives(held, instance, "instance", "can_view") for instance in instances):
                yield project


@rule(
    "low",
    "LXD makes the check in `default`, where borrowed resources live.",
    "Revoke it, and grant it in `default` if that is meant.",
    ("identities", "project settings"),
)
def grant_has_no_effect(site: Site) -> Iterator[Hit]:
    """A grant to view, edit or delete a kind of resource is on a project that borrows that kind, and its holder
    lacks it in `default`. Network ACLs are exempt, as LXD checks them in the named project."""
    default = site.state.project("default")
    for group in site.groups:
        for project, name in site.grants_of(group):
            type = _BORROWABLE.get(name)
            if not (default and type and project.type == "project" and site.state.borrows(project.name, type)):
                continue
            entitlement = name.removesuffix(f"_{plural(type)}")
            members = _held_by_members(site, group) or {_label(group): site.held_by(group)}
            lacking = [label for label, held in members.items() if not site.gives(held, default, type, entitlement)]
            if lacking:
                cause = f"{name} on project {project.name} gives nothing, since it borrows {plural(type)}"
                labels = list({_label(group), *lacking})
                revoke = _revoke(site, group, project, name)
                yield Hit(labels, f"get no use from a grant: {cause}", revoke, _label(group), project=project.name)


def _held_by_members(site: Site, group: Group) -> dict[str, Held]:
    """Return, by label, all that each member of the group who can log in holds."""
    members = (grantee for grantee in site.holders if "member" in grantee.held.get(group.entity.ref, ()))
    return {label: member.held for member in members for label in member.labels}


@rule(
    "medium",
    "LXD reads no IdP groups at login.",
    "Set the claim in which the provider sends them.",
    ("identities", "server settings"),
)
def mapping_has_no_effect(site: Site) -> Iterator[Hit]:
    """IdP mappings exist, and `oidc.groups.claim` is empty."""
    mapped = [f"idp-group/{group.name}" for group in site.idp_groups if group.groups]
    if mapped and not site.server_setting("oidc.groups.claim"):
        text = "can match nobody, since oidc.groups.claim is empty"
        yield Hit(mapped, text, site.lxc("config set", "", "oidc.groups.claim=groups"))


@rule(
    "medium",
    "Instructions for LXD assume that this group has server admin, and from 6.7 it cannot be edited.",
    "Use another group for administrators.",
)
def admins_group_broken(site: Site) -> Iterator[Hit]:
    """Group `admins` exists and lacks server `admin`."""
    group = next((group for group in site.groups if group.name == ADMINS), None)
    if group and not site.is_admin(site.held_by(group)):
        fix = "" if is_protected(site.state.server, group.name) else _grant(site, group, SERVER, "admin")
        yield Hit([_label(group)], "lacks server admin", fix)


@rule(
    "medium",
    f"LXD refuses to write a group that touches a project and has over {MOST_GRANTS} grants.",
    "Split the group.",
)
def group_too_large(site: Site) -> Iterator[Hit]:
    """A group is within ten grants of the size at which LXD refuses to write it, or beyond."""
    if not site.state.server.has(Feature.GROUPS_NEED_PROJECT_VIEW):
        return
    for group in site.groups:
        grants = site.grants_of(group)
        count = len(grants) + len(group.raw_grants)
        if count <= MOST_GRANTS - 10 or not touched_projects(grants):
            continue
        text, fix, advice = f"has {count} grants", "", ""
        best = _best_replacement(site, grants)
        if best.replaced > 1:
            text += f"; {best.role} on project {best.project.name}, which is wider, would replace {best.replaced}"
            if count < MOST_GRANTS:
                fix = _grant(site, group, best.project, best.role)
            advice = "It has no room for one more, so swap them in one write, with `lxauth group edit`."
        yield Hit([_label(group)], text, fix, advice=advice)


class _Replacement(NamedTuple):
    """An entitlement on a project that could take the place of several grants inside it."""

    project: Entity
    role: str
    replaced: int
    """The number of grants that it makes needless."""
    breadth: int
    """The number of entitlements that it gives."""


def _best_replacement(site: Site, grants: list[Granted]) -> _Replacement:
    """Return the narrowest entitlement on a project that replaces nearly as many of the grants as any does."""
    model = site.model
    options = []
    for project in touched_projects(grants):
        counts = Counter((entity.type, name) for entity, name in grants if entity.project == project.name)
        parts = {
            (type, name): {(type, part) for part in entitlements_of_role(model, type, name)} for type, name in counts
        }
        for role in model.grantable("project"):
            implied = model.implied("project", role)
            replaced = sum(count for right, count in counts.items() if parts[right] <= implied)
            options.append(_Replacement(project, role, replaced, len(implied)))
    most = max(option.replaced for option in options)
    good_enough = (option for option in options if option.replaced >= most * 0.9)
    return min(good_enough, key=lambda option: (option.breadth, -option.replaced))


@rule("info", "It is clutter.", "Delete it, or give it members.")
def unused_group(site: Site) -> Iterator[Hit]:
    """A group has no members and no mapping."""
    state = site.state
    for ref, group in state.groups.items():
        if not state.members[ref] and not state.mappings[ref]:
            hit = Hit([_label(group)], "has no members and no mapping")
            if is_protected(state.server, group.name):
                yield hit._replace(advice="LXD keeps this group. Put the administrators in it, or leave it.")
            else:
                yield hit._replace(command=site.lxauth("group", "delete", group_word(group.name)))


@rule("info", "It is clutter.", "Delete it, or grant it something.")
def empty_group(site: Site) -> Iterator[Hit]:
    """A group has no grants."""
    for group in site.groups:
        if not group.grants and group.name != ADMINS:
            yield Hit([_label(group)], "has no grants")


@rule("info", "It is clutter.", "Revoke it.")
def redundant_grant(site: Site) -> Iterator[Hit]:
    """A grant is implied by another of the same group. A project's `can_view` does not count."""
    for group in site.groups:
        held = site.held_by(group)
        redundant = [(entity, name) for entity, name in site.grants_of(group) if _is_implied(site, held, entity, name)]
        if redundant:
            names = quoted_list([f"{name} on {entity}" for entity, name in redundant], most=3)
            text = f"has {counted(len(redundant), 'grant')} that its other grants already give: {names}"
            fix = _revoke(site, group, *redundant[0]) if len(redundant) == 1 else ""
            yield Hit([_label(group)], text, fix)


def _is_implied(site: Site, held: Held, entity: Entity, entitlement: str) -> bool:
    """Return whether another held grant, on the entity or above it, gives this one. A project's view never counts."""
    type = entity.type
    if (type, entitlement) == ("project", "can_view") or entitlement not in site.model.types.get(type, ()):
        return False
    sources_held = held.get(entity.ref, frozenset()) & site.model.sources(type, entitlement)[type]
    if sources_held - {entitlement, "member"}:
        return True
    return entity.parent is not None and site.gives(held, entity.parent, type, entitlement)
