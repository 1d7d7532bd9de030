"""Rules on whether a project confines the people who work in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.access.paths.host import closing_settings, reopenings
from lxauth.engine.embedded import Held
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.rule import Facts, rule
from lxauth.questions.audit.site import Site
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.state import Settings
from lxauth.state.types import CREATES, TYPES
from lxauth.text.spelling import and_joined, quoted_list

if TYPE_CHECKING:
    from lxauth.simulation.restrictions.project import Breach

_NEEDS: tuple[Facts, ...] = ("identities", "project settings", "entities")
_TAKES_HOST = "can take over the host, and so read every project, from project"
_UNSEEN = ": lxauth cannot see its settings"
_BORROWS_PROFILES = (
    "LXD cannot restrict a project that borrows its profiles. Move its people and instances to a new project, made "
    "with `restricted=true`."
)
_TENANT_TYPES = ("instance", "image", "image_alias", "profile", "storage_volume", "storage_bucket", "network")
_NETWORKS_ACCESS = "restricted.networks.access"
_MOST_BREACHES = 3


def _with_fix_to_close(site: Site, project: str, hit: Hit) -> Hit:
    """Return the hit with the command that closes the host to the project, or with advice if LXD would refuse that."""
    if site.state.borrows(project, "profile") and not site.is_restricted(project):
        return hit._replace(advice=_BORROWS_PROFILES)
    settings = site.settings(project)
    closing = closing_settings(site.state, settings)
    command = site.lxc("project set", project, *(f"{key}={value}" for key, value in closing.items()))
    if site.looks_for_breaches and (found := _breaches(site, project, {**settings, **closing})):
        return hit._replace(advice=f"LXD refuses `{command}` while {_breach_words(found)}. Change that first.")
    return hit._replace(command=command)


def _breaches(site: Site, project: str, settings: Settings) -> list[Breach]:
    """Return what the project's instances and profiles surely have that these settings forbid."""
    from lxauth.simulation.restrictions.breaches import breaches  # It is slow to load, and previews seldom need it.

    return [breach for breach in breaches(site.state, project, settings) if breach.certain]


def _breach_words(found: Sequence[Breach]) -> str:
    """Return the first few breaches in words, such as `instance db has security.privileged=true`."""
    texts = list(dict.fromkeys(f"{breach.entity.type} {breach.entity.name} has {breach.what}" for breach in found))
    if len(texts) > _MOST_BREACHES:
        texts[_MOST_BREACHES:] = [f"{len(texts) - _MOST_BREACHES:,} more"]
    return and_joined(texts)


@rule(
    "high",
    "They can create or edit instances there, or edit profiles, and so mount the host's files. "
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
            text = f"{_TAKES_HOST} {project}, which {how}"
            hit = Hit(labels, text, place=f"project/{project}", causes=(site.project_ref(project),))
            yield _with_fix_to_close(site, project, hit)


@rule(
    "high",
    "They can create or edit instances there, or edit profiles, and each of these settings undoes the restriction.",
    "Set them back to their defaults, once no instance or profile there relies on them.",
    _NEEDS,
)
def restriction_reopened(site: Site) -> Iterator[Hit]:
    """A non-administrator can do the same in a restricted project that has `restricted.containers.privilege=allow`,
    a `*.lowlevel=allow`, `restricted.devices.proxy`, `pci`, `unix-block`, `unix-char` or `unix-hotplug` set to `allow`,
    a `restricted.idmap.*` range that has 0, or `restricted.devices.disk=allow` with a `restricted.devices.disk.paths`
    that is empty or has a system or home folder, or LXD's own or a pool's."""
    for project, labels in site.instance_editors.items():
        found = list(map(str, reopenings(site.state, site.settings(project))))
        if found and site.is_restricted(project):
            text = f"{_TAKES_HOST} {project}, which has {quoted_list(found)}"
            causes = tuple(f"{site.project_ref(project)} {setting}" for setting in found)
            yield _with_fix_to_close(site, project, Hit(labels, text, place=f"project/{project}", causes=causes))


@rule(
    "medium",
    "They can create or edit instances there, or edit profiles, and nothing limits the networks of their NICs.",
    f"List the networks that the project may use in `{_NETWORKS_ACCESS}`.",
    _NEEDS,
)
def shared_networks(site: Site) -> Iterator[Hit]:
    """A non-administrator can do the same in a restricted project that borrows its networks from `default`, does not
    block NICs, and has no `restricted.networks.access`."""
    for project, labels in site.instance_editors.items():
        settings = site.settings(project)
        is_confined = settings.get(_NETWORKS_ACCESS) or settings.get("restricted.devices.nic") == "block"
        if site.is_restricted(project) and site.state.borrows(project, "network") and not is_confined:
            text = f"can join any network of `default`, even another tenant's, from project {project}"
            yield Hit(labels, text, place=f"project/{project}", causes=(site.project_ref(project),))


@rule(
    "medium",
    "LXD refuses most changes to the project's instances and profiles until that is put right.",
    "Take the setting or device away, or change the project's restriction to allow it.",
    ("project settings", "entities", "configs"),
)
def breaks_restrictions(site: Site) -> Iterator[Hit]:
    """An instance or profile has a setting or device that its project forbids."""
    for project in site.projects:
        if not site.is_restricted(project.name):
            continue
        for breach in _breaches(site, project.name, site.settings(project.name)):
            text = f"forbids what {breach.entity.type} {breach.entity.name} has: {breach.what} ({breach.key})"
            yield Hit([f"project/{project.name}"], text, causes=(f"{breach.entity.ref} {breach.what}",))


@rule(
    "high",
    "That right covers the project's `restricted` settings and its limits. Whoever can also create or edit an instance "
    "there can take over the host.",
    "Give them `operator` on the project instead; `lxauth who project NAME can_edit` shows the routes.",
    _NEEDS,
    joins=True,
)
def can_lift_restrictions(site: Site) -> Iterator[Hit]:
    """A non-administrator holds `can_edit` on a restricted project."""
    for labels, _, search in site.tenants:
        for name in search.rights.projects_with("project", "can_edit"):
            project = site.estate.projects[name]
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
    for labels, kind, search in site.tenants:
        held = search.rights.held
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
            yield _with_fix_to_close(site, project.name, hit)
