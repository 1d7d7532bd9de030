"""Rules on groups and grants that do not do what they seem to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access import groups as group_rules
from lxauth.access.grants import parts_of
from lxauth.access.groups import ADMINS, MOST_GRANTS, Granted, is_protected, touched_projects
from lxauth.engine.embedded import Held
from lxauth.questions.audit.rule import Hit, rule
from lxauth.questions.audit.site import Site
from lxauth.state.changes import AddGrant, RemoveGrant
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group
from lxauth.state.types import TYPES
from lxauth.text.spelling import counted, plural, series
from lxauth.words.phrase import group_word
from lxauth.words.plain_words import INSTANCE_ACTIONS

_ACTIONS = {name for _, name in INSTANCE_ACTIONS}
_BORROWABLE = {
    f"can_{verb}_{plural(type)}": type
    for type, row in TYPES.items()
    for verb in ("view", "edit", "delete")
    if row.flag and row.parent == "project" and type != "network_acl"
}


def _grant(site: Site, group: Group, entity: Entity, entitlement: str) -> str:
    return site.command(AddGrant(group.name, entity, entitlement))


def _revoke(site: Site, group: Group, entity: Entity, entitlement: str) -> str:
    return site.command(RemoveGrant(group.name, entity, entitlement))


def _label(group: Group) -> str:
    return f"group/{group.name}"


@rule("medium", "Lists fail there, and LXD refuses any further edit of the group.", "Grant it the view.")
def project_not_viewable(site: Site) -> Iterator[Hit]:
    """A group has grants in a project that its own grants do not let it view."""
    for group in site.groups:
        for project in group_rules.unviewable_projects(site.model, site.grants_of(group)):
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
    for labels, _, held in site.tenants:
        for place in _acted_on_unseen(site, held):
            own = (site.state.groups[ref] for ref in held if ref in site.state.groups and "member" in held[ref])
            givers = (one for one in own if any(site.gives(site.held_by(one), place, "instance", x) for x in _ACTIONS))
            if place.type == "instance":
                view, text = "can_view", f"{place} without being able to view it"
            else:
                view, text = "can_view_instances", f"the instances of {place} without being able to view them"
            giver = next(givers, None)
            hit = Hit(labels, f"can act on {text}", causes=(place.ref,))
            yield hit._replace(command=_grant(site, giver, place, view), place=_label(giver)) if giver else hit


def _acted_on_unseen(site: Site, held: Held) -> Iterator[Entity]:
    """The instances, and the projects with instances, on which an action is held without the view."""
    inventory = site.state.inventory
    for ref, relations in held.items():
        instance = None if relations.isdisjoint(_ACTIONS) else inventory.get(ref)
        if instance and instance.type == "instance" and not site.gives(held, instance, "instance", "can_view"):
            yield instance
    for project in site.projects_of(held):
        if site.gives(held, project, "instance", "can_exec") and not site.gives(held, project, "instance", "can_view"):
            inside = inventory["instance"].by_project.get(project.name, ())
            if not all(site.gives(held, one, "instance", "can_view") for one in inside):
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
            verb = name.removesuffix(f"_{plural(type)}")
            inside = (one for one in site.holders if "member" in one.held.get(group.entity.ref, ()))
            members = {label: one.held for one in inside for label in one.labels}
            holders = members or {_label(group): site.held_by(group)}
            if lacking := [label for label, held in holders.items() if not site.gives(held, default, type, verb)]:
                cause = f"{name} on project {project.name} gives nothing, since it borrows {plural(type)}"
                labels, revoke = list({_label(group), *lacking}), _revoke(site, group, project, name)
                yield Hit(labels, f"get no use from a grant: {cause}", revoke, _label(group))


@rule(
    "medium",
    "No groups are read at login.",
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
    "Instructions assume that it has that role, and from 6.7 it cannot be edited.",
    "Use another group for administrators.",
)
def admins_group_broken(site: Site) -> Iterator[Hit]:
    """Group `admins` exists and lacks server `admin`."""
    group = next((one for one in site.groups if one.name == ADMINS), None)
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
    for group in site.groups if site.state.server.has(Feature.GROUPS_NEED_PROJECT_VIEW) else ():
        grants = site.grants_of(group)
        count = len(grants) + len(group.raw_grants)
        if count > MOST_GRANTS - 10 and touched_projects(grants):
            best, text, fix, advice = _replacement(site, grants), f"has {count} grants", "", ""
            if best.replaced > 1:
                text += f"; {best.role} on project {best.project.name}, which is wider, would replace {best.replaced}"
                fix = _grant(site, group, best.project, best.role) if count < MOST_GRANTS else ""
                advice = "It has no room for one more, so swap them in one write, with `lxauth group edit`."
            yield Hit([_label(group)], text, fix, advice=advice)


class _Replacement(NamedTuple):
    project: Entity
    role: str
    replaced: int
    breadth: int


def _replacement(site: Site, grants: list[Granted]) -> _Replacement:
    """The narrowest entitlement on a project that replaces nearly as many grants as any does."""
    model, options = site.model, []
    for project in touched_projects(grants):
        inside = Counter((on.type, name) for on, name in grants if on.project == project.name)
        actions = {(type, name): {(type, part) for part in parts_of(model, type, name)} for type, name in inside}
        for role in model.grantable("project"):
            implied = model.implied("project", role)
            replaced = sum(count for pair, count in inside.items() if actions[pair] <= implied)
            options.append(_Replacement(project, role, replaced, len(implied)))
    most = max(one.replaced for one in options)
    return min((one for one in options if one.replaced >= most * 0.9), key=lambda one: (one.breadth, -one.replaced))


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
        extra = [(on, name) for on, name in site.grants_of(group) if _is_implied(site, held, on, name)]
        if extra:
            names = series([f"{name} on {on}" for on, name in extra], most=3)
            text = f"has {counted(len(extra), 'grant')} that its others imply: {names}"
            yield Hit([_label(group)], text, _revoke(site, group, *extra[0]) if len(extra) == 1 else "")


def _is_implied(site: Site, held: Held, on: Entity, name: str) -> bool:
    if (on.type, name) == ("project", "can_view") or name not in site.model.types.get(on.type, ()):
        return False
    siblings = held.get(on.ref, frozenset()) & site.model.sources(on.type, name)[on.type]
    return bool(siblings - {name, "member"}) or (on.parent is not None and site.gives(held, on.parent, on.type, name))
