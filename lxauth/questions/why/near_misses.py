"""What a denied subject holds that someone might expect to be enough."""

from collections.abc import Iterator

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.group_rules import grants_of
from lxauth.language.requirements import Requirement
from lxauth.state.principals import Group, Power
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import series

MOST_NEAR_MISSES = 8


def near_misses(context: Context, actor: Actor, unmet: list[Requirement]) -> Iterator[str]:
    state, principal = context.state, actor.principal
    if principal is None or actor.login_refusal:
        return
    if actor.power.has_projects:
        projects = filter(None, map(state.inventory.get, state.identities[principal.user].projects))
        names = series(sorted(project.name for project in projects))
        yield f"the certificate's projects are restricted to {names}" if names else "the certificate has no project"
    if actor.power.is_metrics:
        yield "a metrics certificate can read metrics and nothing else"
    if actor.power is not Power.GROUPS:
        return
    groups = context.groups_of(actor)
    if not groups:
        yield f"{actor.subject.label} is in no group"
    elif not any(group.grants for group in groups):
        names = series([group.name for group in groups])
        yield f"its only group, {names}, grants nothing" if len(groups) == 1 else f"its groups, {names}, grant nothing"
    close = sorted(
        miss
        for requirement in unmet[:MOST_NEAR_MISSES]
        for group in groups
        for miss in _close_grants(context, group, requirement)
    )
    yield from (Note(text, NoteKind.NEAR_GRANT) for _, text in close)
    if groups and not close and any(group.grants for group in groups):
        yield f"no grant of {series([f'group {group.name}' for group in groups], 'or')} comes near"


def _close_grants(context: Context, group: Group, requirement: Requirement) -> Iterator[tuple[int, str]]:
    """Grants that someone might expect to be enough, each with how far off it is."""
    target, wanted = requirement.target, requirement.entitlement
    entity, sources = target.entity, context.model.sources(target.entity.type, wanted)
    on_it = f" on {entity.type} {entity.short_name}"
    above = [one.ref for one in entity.lineage]
    for on, name in grants_of(context.state, group):
        held = f"group {group.name} has {name} on {on}"
        would_give = name in sources.get(on.type, ())
        if (on.type, name) == ("project", "can_view") and not would_give:
            continue  # Nearly every group has this.
        if on.ref in above and not would_give:
            yield (
                above.index(on.ref),
                f"{held}, which does not give {wanted}{'' if on == entity else on_it}",
            )
        elif on.ref in above and target.through and entity.type == "network_acl":
            yield 0, f"{held}, but a borrowed ACL is checked in project {target.through.name}"
        elif would_give and on == target.through and entity.type != "network_acl":
            yield 0, f"{held}, but {entity.short_name} lives in project default"
        elif would_give and on.ref not in above and on != target.through:
            yield 1 if on.name == entity.name else 4, f"{held}, which is another {on.type}"
