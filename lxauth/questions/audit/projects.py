"""Rules on whether a project confines the people who work in it."""

from __future__ import annotations

import re
from collections.abc import Iterator

from lxauth.engine.embedded import Held
from lxauth.questions.audit.rule import Facts, Hit, rule
from lxauth.questions.audit.site import Site
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.state import Settings
from lxauth.state.types import CREATES, TYPES
from lxauth.text.spelling import quoted_list

_NEEDS: tuple[Facts, ...] = ("identities", "project settings", "entities")
_EDITS_INSTANCES = "can create or edit instances, or edit profiles, in project"
_UNSEEN = ": lxauth cannot see its settings"
_BORROWS_PROFILES = (
    "LXD cannot restrict a project that borrows its profiles. Move its people and instances to a new project, made "
    "with `restricted=true`."
)
_TENANT_TYPES = ("instance", "image", "image_alias", "profile", "storage_volume", "storage_bucket", "network")
_SAFE_VALUES = {
    "restricted.containers.privilege": "unprivileged",
    "restricted.devices.pci": "block",
    "restricted.devices.unix-block": "block",
    "restricted.devices.unix-char": "block",
}
"""The settings whose `allow` opens the host, each with a value that does not."""
_range_has_root = re.compile(r"0+(-\d+)?").fullmatch


def _with_fix_to_restrict(site: Site, project: str, hit: Hit) -> Hit:
    """Return the hit with the command that restricts the project, or with advice if LXD would refuse that."""
    if site.state.borrows(project, "profile"):
        return hit._replace(advice=_BORROWS_PROFILES)
    return hit._replace(command=site.lxc("project set", project, "restricted=true"))


@rule(
    "high",
    "They can take over the host, and so read every other project. "
    "A restricted certificate does not restrict its project.",
    "Restrict the project, which LXD refuses while an instance or profile there breaks a restriction; or move these "
    "people to one that is restricted.",
    _NEEDS,
)
def unrestricted_project(site: Site) -> Iterator[Hit]:
    """A non-administrator can create or edit instances, or edit profiles, in a project whose `restricted` is not
    true. That includes `default`."""
    for project, labels in site.instance_editors.items():
        is_restricted = site.is_restricted(project)
        if not is_restricted:
            how = f"may not be restricted{_UNSEEN}" if is_restricted is None else "is not restricted"
            text = f"{_EDITS_INSTANCES} {project}, which {how}"
            hit = Hit(labels, text, place=f"project/{project}", causes=(site.project_ref(project),))
            yield _with_fix_to_restrict(site, project, hit)


@rule(
    "high",
    "Each of these settings undoes the restriction.",
    "Set them back to their defaults, once no instance or profile there relies on them.",
    _NEEDS,
)
def restriction_reopened(site: Site) -> Iterator[Hit]:
    """A non-administrator can do the same in a restricted project that has `restricted.containers.privilege=allow`,
    a `*.lowlevel=allow`, `restricted.devices.unix-block`, `unix-char` or `pci` set to `allow`, a `restricted.idmap.*`
    range that has 0, or `restricted.devices.disk=allow` with no `restricted.devices.disk.paths`."""
    for project, labels in site.instance_editors.items():
        settings = site.settings(project)
        safe_values = dict(sorted(_values_to_close(settings)))
        if safe_values and site.is_restricted(project):
            dangerous = quoted_list([f"{key}={settings[key]}" for key in safe_values])
            text = f"{_EDITS_INSTANCES} {project}, which has {dangerous}"
            fix = site.lxc("project set", project, *(f"{key}={value}" for key, value in safe_values.items()))
            causes = tuple(f"{site.project_ref(project)} {key}" for key in safe_values)
            yield Hit(labels, text, fix, f"project/{project}", causes=causes)


def _values_to_close(settings: Settings) -> Iterator[tuple[str, str]]:
    """Yield each of a restricted project's settings that opens the host again, with a value that closes it."""
    safe_values = _SAFE_VALUES | {key: "block" for key in settings if key.endswith(".lowlevel")}
    if not settings.get("restricted.devices.disk.paths"):
        safe_values["restricted.devices.disk"] = "managed"
    for key, value in safe_values.items():
        if settings.get(key) == "allow":
            yield key, value
    for key, value in settings.items():
        if key.startswith("restricted.idmap."):
            id_ranges = [id_range.strip() for id_range in value.split(",")]
            if any(map(_range_has_root, id_ranges)):
                yield key, ",".join(id_range for id_range in id_ranges if not _range_has_root(id_range))


@rule(
    "high",
    "That right covers the project's `restricted` settings and its limits.",
    "Give them `operator` on the project instead; `lxauth who project NAME can_edit` shows the routes.",
    _NEEDS,
    joins=True,
)
def can_lift_restrictions(site: Site) -> Iterator[Hit]:
    """A non-administrator holds `can_edit` on a restricted project."""
    for labels, _, held in site.tenants:
        for project in site.projects_of(held):
            if not site.gives(held, project, "project", "can_edit"):
                continue
            is_restricted = site.is_restricted(project.name)
            if is_restricted is False:
                continue
            if is_restricted:
                text = f"can change the settings of restricted project {project.name}"
            else:
                text = f"can change the settings of project {project.name}, which may be restricted{_UNSEEN}"
            yield Hit(labels, text, place=f"project/{project.name}", causes=(project.ref,))


@rule(
    "medium",
    "Those resources live in `default`, outside the project. A new project has `features.networks` off.",
    "Grant roles only for what the project owns. Or use a new project with those features on; `features.networks` "
    "needs OVN, and without that leaves the project no network.",
    _NEEDS,
    joins=True,
)
def reaches_default_project(site: Site) -> Iterator[Hit]:
    """In a project with a `features.*` flag off, a non-administrator holds `can_create_*` for that kind, or is a
    restricted certificate."""
    hit_cache: dict[object, Hit | None] = {}
    for labels, kind, held in site.tenants:
        is_certificate = bool(kind and kind.legacy)
        for project in site.projects_of(held):
            key = (project.ref, held.get(project.ref), held.get(SERVER.ref), is_certificate)
            if key not in hit_cache:
                hit_cache[key] = _hit_for_creating_in_default(site, held, project, is_certificate)
            if hit := hit_cache[key]:
                yield hit._replace(subjects=labels)


def _hit_for_creating_in_default(site: Site, held: Held, project: Entity, is_certificate: bool) -> Hit | None:
    """Return a hit with no subjects yet if the held rights create something that the project borrows from `default`."""
    created = (type for right, type in CREATES.items() if site.gives(held, project, "project", right))
    borrowed = [type for type in created if site.state.borrows(project.name, type) is not False]
    if not borrowed:
        return None
    features = sorted({f"features.{TYPES[type].flag}" for type in borrowed})
    lack = (
        f"may lack features{_UNSEEN}" if site.is_restricted(project.name) is None else f"lacks {quoted_list(features)}"
    )
    return Hit(
        subjects=(),
        text=f"can create in `default` through project {project.name}, which {lack}",
        place=f"project/{project.name}",
        advice=_advice_to_grant_owned_types(site, project.name, is_certificate),
        causes=tuple(f"{project.ref} {feature}" for feature in features),
    )


def _advice_to_grant_owned_types(site: Site, project: str, is_certificate: bool) -> str:
    """Return advice to grant only the roles for the types that the project owns, or "" on a server without groups.

    Most features cannot be turned on in a project that is in use, and `features.networks` needs OVN.
    """
    if not site.state.server.has(Feature.GROUPS):
        return ""
    roles = ", ".join(f"{type}_manager" for type in _TENANT_TYPES if site.state.borrows(project, type) is False)
    advice = f"only what the project owns, and not `operator`: {roles}."
    if is_certificate:
        return f"Make it a fine-grained identity with `lxauth certificate migrate`, then grant {advice}"
    return f"Grant {advice}"


@rule("medium", "The keys do nothing.", "Restrict the project, or unset the keys.", ("project settings",))
def restrictions_not_enabled(site: Site) -> Iterator[Hit]:
    """A project has `restricted.*` keys, and `restricted` is not true."""
    for project in site.projects:
        keys = sorted(key for key in site.settings(project.name) if key.startswith("restricted."))
        if keys and not site.is_restricted(project.name):
            hit = Hit([f"project/{project.name}"], f"has {quoted_list(keys)}, but is not restricted")
            yield _with_fix_to_restrict(site, project.name, hit)
