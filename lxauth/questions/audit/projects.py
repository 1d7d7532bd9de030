"""Rules on whether a tenant's project holds them."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.questions.audit.rule import Facts, Hit, rule
from lxauth.questions.audit.site import Site
from lxauth.state.entity import SERVER
from lxauth.state.types import CREATES, TYPES
from lxauth.text.spelling import series, shell_words

_NEEDS: tuple[Facts, ...] = ("identities", "project settings", "entities")
_SHAPES = "can create or edit instances, or edit profiles, in project"


def _set(project: str, *settings: str) -> str:
    return shell_words(["lxc", "project", "set", *["--"] * project.startswith("-"), project, *settings])


@rule(
    "high",
    "Nothing bars privileged containers or host paths there. A restricted certificate does not restrict its project.",
    "Restrict the project, or move these people to one that is restricted.",
    _NEEDS,
)
def unrestricted_project(site: Site) -> Iterator[Hit]:
    """A non-administrator can create or edit instances, or edit profiles, in a project whose `restricted` is not
    true. That includes `default`."""
    for project, labels in site.instance_editors.items():
        if not site.is_restricted(project):
            yield Hit(
                labels,
                f"{_SHAPES} {project}, which is not restricted",
                _set(project, "restricted=true"),
                f"project/{project}",
            )


@rule("high", "Each of these settings undoes the restriction.", "Set them back to their defaults.", _NEEDS)
def restriction_reopened(site: Site) -> Iterator[Hit]:
    """A non-administrator can do the same in a restricted project that has `restricted.containers.privilege=allow`,
    a `*.lowlevel=allow`, or `restricted.devices.disk=allow` with no `restricted.devices.disk.paths`."""
    for project, labels in site.instance_editors.items():
        settings = site.settings(project)
        safe = {"restricted.containers.privilege": "unprivileged"} | {
            key: "block" for key in settings if key.endswith(".lowlevel")
        }
        safe |= {} if settings.get("restricted.devices.disk.paths") else {"restricted.devices.disk": "managed"}
        opened = sorted(key for key in safe if settings.get(key) == "allow")
        if opened and site.is_restricted(project):
            text = f"{_SHAPES} {project}, which has {series([f'{key}=allow' for key in opened])}"
            yield Hit(labels, text, _set(project, *(f"{key}={safe[key]}" for key in opened)), f"project/{project}")


@rule(
    "high",
    "That right covers the project's `restricted` settings and its limits.",
    "Give them `operator` on the project instead; `lxauth who project NAME can_edit` shows the routes.",
    _NEEDS,
)
def can_lift_restrictions(site: Site) -> Iterator[Hit]:
    """A non-administrator holds `can_edit` on a restricted project."""
    found: dict[str, list[str]] = {}
    for label, _, held in site.tenants:
        for project in site.projects_of(held):
            if site.is_restricted(project.name) and site.gives(held, project, "project", "can_edit"):
                found.setdefault(project.name, []).append(label)
    return (
        Hit(labels, f"can change the settings of restricted project {name}", place=f"project/{name}")
        for name, labels in found.items()
    )


@rule(
    "medium",
    "Those resources live in `default`, outside the project. A new project has `features.networks` off.",
    "Turn those features on, which LXD allows while the project is empty, or grant narrower roles.",
    _NEEDS,
)
def reaches_default_project(site: Site) -> Iterator[Hit]:
    """In a project with a `features.*` flag off, a non-administrator holds `can_create_*` for that kind, or is a
    restricted certificate."""
    borrowed = {
        project.ref: [
            (right, TYPES[type].flag) for right, type in CREATES.items() if site.state.borrows(project.name, type)
        ]
        for project in site.state.inventory["project"]
    }
    found: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for label, _, held in site.tenants:
        # Most tenants only view their projects, which gives no `can_create_*`.
        for project in (
            one for one in site.projects_of(held) if SERVER.ref in held or set(held[one.ref]) != {"can_view"}
        ):
            reached = {
                f"features.{feature}"
                for right, feature in borrowed[project.ref]
                if site.gives(held, project, "project", right)
            }
            if reached:
                found.setdefault((project.name, tuple(sorted(reached))), []).append(label)
    for (name, features), labels in found.items():
        yield Hit(
            labels,
            f"can create in `default` through project {name}, which lacks {series(features)}",
            place=f"project/{name}",
        )


@rule("medium", "The keys do nothing.", "Restrict the project, or unset the keys.", ("project settings",))
def restrictions_not_enabled(site: Site) -> Iterator[Hit]:
    """A project has `restricted.*` keys, and `restricted` is not true."""
    for name in (project.name for project in site.state.inventory["project"]):
        keys = sorted(key for key in site.settings(name) if key.startswith("restricted."))
        if keys and not site.is_restricted(name):
            yield Hit([f"project/{name}"], f"has {series(keys)}, but is not restricted", _set(name, "restricted=true"))


RULES = (
    unrestricted_project,
    restriction_reopened,
    can_lift_restrictions,
    reaches_default_project,
    restrictions_not_enabled,
)
