"""Rules on paths: `indirect-access` for those that no other rule reports, and `boundary` for those a policy forbids."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.paths import steps
from lxauth.access.paths.search import Chain, Search, best_of
from lxauth.access.paths.sentences import chain_outcome, entity_words
from lxauth.access.paths.step import Gets
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.rule import Facts, rule
from lxauth.questions.audit.site import Site
from lxauth.state.entity import SERVER, Entity

_ID = "indirect-access"
_NEEDS: tuple[Facts, ...] = ("identities", "project settings", "entities", "configs")


def _advice(site: Site, *target: str) -> str:
    """Return the advice to ask `paths` about a target."""
    return f"`{site.lxauth('paths', *target)}` shows the steps, and the change that closes them."


@rule(
    "high",
    "Root on the host can read and change every project.",
    "`lxauth paths server` shows the steps, and the change that closes them.",
    _NEEDS,
    joins=True,
    id=_ID,
)
def path_to_server(site: Site) -> Iterator[Hit]:
    """A non-administrator can get inside an instance that is privileged, has `raw.*` settings, or mounts a system or
    home folder of the host."""
    for tenant in site.tenants:
        search = tenant.search
        # Whoever configures instances in an open project can make such an instance anyway, which has its own rule.
        enterable = steps.projects_of_enterable_instances(search.rights)
        projects = {project for project in enterable if not site.is_opened_to(tenant, project)}
        if not projects:
            continue
        for way in steps.exposed_instance.ways(search.rights, SERVER):
            instance = way.other
            found = search.chain_of(steps.exposed_instance, SERVER, way)
            if found is None or instance is None or instance.project not in projects:
                continue
            modal = "can" if found.is_certain else "may be able to"
            text = f"{modal} take over the host from inside {entity_words(instance)}, which {way.detail}"
            place = f"project/{instance.project}"
            # Its scope is the server, so that accepting a path into the project never accepts the host as well.
            yield Hit(tenant.labels, text, "", place, _advice(site, "server"), causes=(instance.ref,), project="")


@rule(
    "medium",
    "Their grants do not say that they can get to this data.",
    "`lxauth paths project NAME` shows the steps, and the change that closes them.",
    _NEEDS,
    joins=True,
    id=_ID,
)
def path_into_project(site: Site) -> Iterator[Hit]:
    """A non-administrator has a path to an instance or volume of a project in which it holds no right to get inside an
    instance or to make a backup. Whoever is sure to be able to take over the host has a finding for that instead."""
    for tenant in site.tenants:
        search = tenant.search
        if any(site.is_restricted(project) is False for project in steps.configured_projects(search.rights)):
            continue
        projects = [project for project in search.projects_in_reach if not search.is_outright_in(project)]
        if not projects or (search.to_server and search.to_server.is_certain):
            continue
        for project in projects:
            if text := _outcome_in(search, project):
                advice = _advice(site, "project", project)
                yield Hit(tenant.labels, text, "", f"project/{project}", advice, causes=(site.project_ref(project),))


@rule("high", "The policy allows only those whom it names to get there.", "", needs=())
def boundary(site: Site) -> Iterator[Hit]:
    """With `--policy`, somebody has a path to the target of a boundary, and its `only` does not allow them."""
    return iter(site.boundaries.hits if site.boundaries else ())


def _outcome_in(search: Search, project: str) -> str:
    """Return what the best of the subject's paths into a project lets it do, in words. Empty if it has none."""
    entity_by_chain: dict[Chain, Entity] = {found: entity for entity, found in search.direct_paths(project)}
    best = best_of(sorted(entity_by_chain, key=lambda found: found.gets is not Gets.ENTER))
    if best is None:
        return ""
    entity = entity_by_chain[best]
    has_others = len(set(entity_by_chain.values())) > 1 or any(
        len(entities) > 1 and entities[0] == entity for entities in search.classes(project)
    )
    return chain_outcome(best, entity) + (", and more in that project" if has_others else "")
