"""Rules on whether a tenant's project holds them."""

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
from lxauth.text.spelling import series

_NEEDS: tuple[Facts, ...] = ("identities", "project settings", "entities")
_SHAPES = "can create or edit instances, or edit profiles, in project"
_UNSEEN = ": its settings are not in sight"
_BORROWS_PROFILES = (
    "LXD cannot restrict a project that borrows its profiles. Move its people and instances to a new project, made "
    "with `restricted=true`."
)
_TENANT_TYPES = ("instance", "image", "image_alias", "profile", "storage_volume", "storage_bucket", "network")
_CLOSED = {
    "restricted.containers.privilege": "unprivileged",
    "restricted.devices.pci": "block",
    "restricted.devices.unix-block": "block",
    "restricted.devices.unix-char": "block",
}
_HAS_ROOT = re.compile(r"0+(-\d+)?").fullmatch


def _restricting(site: Site, project: str, hit: Hit) -> Hit:
    if site.state.borrows(project, "profile"):
        return hit._replace(advice=_BORROWS_PROFILES)
    return hit._replace(command=site.lxc("project set", project, "restricted=true"))


@rule(
    "high",
    "Nothing bars privileged containers or host paths there. A restricted certificate does not restrict its project.",
    "Restrict the project, which LXD refuses while an instance or profile there breaks a restriction; or move these "
    "people to one that is restricted.",
    _NEEDS,
)
def unrestricted_project(site: Site) -> Iterator[Hit]:
    """A non-administrator can create or edit instances, or edit profiles, in a project whose `restricted` is not
    true. That includes `default`."""
    for project, labels in site.instance_editors.items():
        if not (is_restricted := site.is_restricted(project)):
            how = f"may not be restricted{_UNSEEN}" if is_restricted is None else "is not restricted"
            text = f"{_SHAPES} {project}, which {how}"
            hit = Hit(labels, text, place=f"project/{project}", causes=(site.project_ref(project),))
            yield _restricting(site, project, hit)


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
        safe = dict(sorted(_safe_values(settings)))
        if safe and site.is_restricted(project):
            text = f"{_SHAPES} {project}, which has {series([f'{key}={settings[key]}' for key in safe])}"
            causes = tuple(f"{site.project_ref(project)} {key}" for key in safe)
            yield Hit(
                labels,
                text,
                site.lxc("project set", project, *map("=".join, safe.items())),
                f"project/{project}",
                causes=causes,
            )


def _safe_values(settings: Settings) -> Iterator[tuple[str, str]]:
    """Each setting that reopens the project, with a value that closes it."""
    closed = _CLOSED | {key: "block" for key in settings if key.endswith(".lowlevel")}
    if not settings.get("restricted.devices.disk.paths"):
        closed["restricted.devices.disk"] = "managed"
    yield from ((key, value) for key, value in closed.items() if settings.get(key) == "allow")
    for key in (key for key in settings if key.startswith("restricted.idmap.")):
        ranges = [one.strip() for one in settings[key].split(",")]
        if any(map(_HAS_ROOT, ranges)):
            yield key, ",".join(one for one in ranges if not _HAS_ROOT(one))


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
            if site.gives(held, project, "project", "can_edit") and site.is_restricted(project.name) is not False:
                what = f"restricted project {project.name}"
                if site.is_restricted(project.name) is None:
                    what = f"project {project.name}, which may be restricted{_UNSEEN}"
                text = f"can change the settings of {what}"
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
    alike: dict[object, Hit | None] = {}
    for labels, kind, held in site.tenants:
        is_certificate = bool(kind and kind.legacy)
        for project in site.projects_of(held):
            key = (project.ref, held.get(project.ref), held.get(SERVER.ref), is_certificate)
            if key not in alike:
                alike[key] = _reaching_default(site, held, project, is_certificate)
            if hit := alike[key]:
                yield hit._replace(subjects=labels)


def _reaching_default(site: Site, held: Held, project: Entity, is_certificate: bool) -> Hit | None:
    created = (type for right, type in CREATES.items() if site.gives(held, project, "project", right))
    borrowed = [type for type in created if site.state.borrows(project.name, type) is not False]
    if not (features := sorted({f"features.{TYPES[type].flag}" for type in borrowed})):
        return None
    lack = f"may lack features{_UNSEEN}" if site.is_restricted(project.name) is None else f"lacks {series(features)}"
    text = f"can create in `default` through project {project.name}, which {lack}"
    causes = tuple(f"{project.ref} {feature}" for feature in features)
    return Hit((), text, "", f"project/{project.name}", _owned_roles(site, project.name, is_certificate), causes)


def _owned_roles(site: Site, project: str, is_certificate: bool) -> str:
    """Most features cannot be turned on in a project that is in use, and `features.networks` needs OVN."""
    if not site.state.server.has(Feature.GROUPS):
        return ""
    owned = (f"{type}_manager" for type in _TENANT_TYPES if site.state.borrows(project, type) is False)
    first = (
        "Make it a fine-grained identity with `lxauth certificate migrate`, then grant" if is_certificate else "Grant"
    )
    return f"{first} only what the project owns, and not `operator`: {', '.join(owned)}."


@rule("medium", "The keys do nothing.", "Restrict the project, or unset the keys.", ("project settings",))
def restrictions_not_enabled(site: Site) -> Iterator[Hit]:
    """A project has `restricted.*` keys, and `restricted` is not true."""
    for name in (project.name for project in site.projects):
        keys = sorted(key for key in site.settings(name) if key.startswith("restricted."))
        if keys and not site.is_restricted(name):
            yield _restricting(site, name, Hit([f"project/{name}"], f"has {series(keys)}, but is not restricted"))
