"""`tree`: from a subject down to what it holds, and from an entity up to who holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.notes import idp_remedy
from lxauth.access.routes import Route, RouteStep, Steps, group_label, step_text
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.actions.action import Action
from lxauth.engine.tuples import members_of
from lxauth.model.callers import OWN_RELATIONS, SERVER_ADMIN
from lxauth.questions.tree.branch import Branch
from lxauth.questions.who import Holder, who
from lxauth.state.entity import Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import RightsSource
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import plural


class Tree(NamedTuple):
    """The answer of `tree`."""

    root: Branch
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""


def _group_branch(group: Entity, remark: str = "", faint: bool = False) -> Branch:
    """Return a node for a group or an IdP group."""
    kind = "group" if group.type == "group" else "idp-group"
    return Branch(kind, group_label(group), remark, group, faint=faint)


def _relation_branch(step: RouteStep) -> Branch:
    """Return a node for one relation on one entity."""
    return Branch("relation", step_text(step), entity=step.entity, entitlements=(step.relation,))


# From a subject down to what it holds.


def subject_tree(context: Context, actor: Actor) -> Tree:
    """Return a tree from the actor down through its IdP groups and groups to their grants and what those imply."""
    subject, refusal = actor.subject, actor.login_refusal
    root = Branch("subject", subject.label, refusal, subject.entity, faint=bool(refusal))
    gaps: list[str] = []
    if actor.power is RightsSource.UNKNOWN:
        gaps += actor.notes
    elif actor.unseen_grants:
        gaps.append(f"they may hold more: {actor.unseen_grants}")
    if actor.principal:
        _add_holdings(context, root, actor.principal.user)
        source = "as given" if subject.idp_groups is not None else "as of the last login"
        for ref in actor.principal.memberships:
            remark = "through an IdP group that LXD does not name" if type_of(ref) == "group" else source
            _add_group(context, root, ref, remark)
    elif actor.power is RightsSource.ROOT:
        root.add(Branch("relation", "unrestricted: may do everything"))
    if actor.admin_by_ca is ALLOWED:
        root.add(Branch("relation", "trusted through the server's CA: may do everything"))
    elif actor.admin_by_ca is UNKNOWN or actor.login_doubt:
        gaps += actor.notes
    if actor.possible:
        for ref in actor.open_idp_groups:
            _add_group(context, root, ref, "only if in this IdP group", faint=True)
        gap = f"LXD does not say which IdP groups {root.label} is in, so {idp_remedy(context.state)}"
        gaps.append(Note(gap, NoteKind.IDP_GROUPS))
    return Tree(root, actor.notes, as_gaps(gaps))


def _add_group(context: Context, parent: Branch, ref: str, remark: str = "", faint: bool = False) -> None:
    """Add a group or an IdP group below the parent, with all that it gives."""
    group = context.state.inventory.get(ref)
    if group is None:
        return
    branch = parent.add(_group_branch(group, remark, faint))
    _add_holdings(context, branch, members_of(ref))
    if not branch.branches:
        branch.remark = "grants nothing"
        branch.faint = True


def _add_holdings(context: Context, branch: Branch, user: str) -> None:
    """Add below the branch what the user's own tuples give: first its groups, and then its grants."""
    grants = []
    for _, relation, ref in context.authorizer.engine.read(user):
        if relation == "member":
            _add_group(context, branch, ref)
        elif type_of(ref) in TYPES and (entity := context.state.inventory.get(ref)):
            grants.append(RouteStep(relation, entity))
    branch.branches = dict(sorted(branch.branches.items()))
    for grant in sorted(grants, key=_grant_order):
        grant_branch = branch.add(_relation_branch(grant))
        for implied in _implied_branches(context, grant):
            grant_branch.add(implied)
    group = context.state.groups.get(user.partition("#")[0])
    if group is None:
        return
    for entity, relation in sorted(group.raw_grants):
        label = step_text(RouteStep(relation, entity))
        branch.add(Branch("relation", label, "lxauth does not know this type", entity, (relation,)))


def _grant_order(grant: RouteStep) -> tuple[int, str, str, str, str]:
    """Return a sort key that puts grants on the server first, and then those on ever deeper entities."""
    entity = grant.entity
    return len(entity.lineage), entity.type, entity.project, entity.name, grant.relation


def _implied_branches(context: Context, grant: RouteStep) -> Iterator[Branch]:
    """Yield one node for each type on which the grant implies further entitlements."""
    granted_type = grant.entity.type
    implied = context.model.implied(granted_type, grant.relation) - {(granted_type, grant.relation)}
    by_type = grouped(sorted(implied))
    for type in TYPES:
        if type not in by_type:
            continue
        if type != granted_type and type not in GRANTABLE and granted_type in ("server", "project"):
            continue
        names = tuple(by_type[type])
        all_rights = {name for name in context.model.entitlements(type) if name.startswith("can_")}
        summary = "every can_* entitlement" if len(names) > 3 and all_rights <= set(names) else ", ".join(names)
        if type == granted_type:
            scope = "it"
        elif granted_type == "server":
            scope = f"every {type}"
        else:
            scope = f"its {plural(type)}"
        yield Branch("implied", f"on {scope}: {summary}", entitlements=names)


# From an entity up to who holds it.


def entity_tree(context: Context, actions: Sequence[Action], skip_admins: bool = False) -> Tree:
    """Return a tree from an entity up through the relations and groups that allow the actions, to the rows of `who`."""
    entity = actions[0].target.entity
    root = Branch("entity", str(entity), entity=entity)
    actors = {actor.subject.label: actor for actor in context.everyone()}
    notes: list[str] = []
    gaps: list[str] = []
    for action in actions:
        top = root
        if action.is_compound:
            top = root.add(Branch("task", f"{action.entitlement} on {action.target.entity}"))
        for requirement in action.requirements:
            for goal in context.authorizer.goals(RightsSource.GROUPS, requirement.target, requirement.entitlement):
                _add_relations_and_groups(context, top, goal, with_unheld=len(actions) == 1)
        holders = who(context, [action], skip_admins)
        notes += holders.notes
        gaps += holders.gaps
        for row in holders.rows:
            _add_holder(context, top, action, actors[row.subject], row)
    for branch in root.walk():
        if branch.kind in ("relation", "group"):
            branch.faint = not any(below.kind in ("subject", "idp-group") for below in branch.walk())
    if len(actions) == 1 and len(root.branches) == 1:
        [root] = root.branches.values()
    return Tree(root, as_notes(notes), as_gaps(gaps))


def _add_relations_and_groups(context: Context, root: Branch, goal: tuple[str, Entity], with_unheld: bool) -> None:
    """Add the goal's relation, and the routes to each group that holds it, even a group with no members.

    `with_unheld` also adds the relations that would give it and that nobody holds.
    """
    for chain in context.route_finder.chains(*goal):
        if len(chain) == 1 or (with_unheld and chain[0].relation not in OWN_RELATIONS):
            _add_steps(root, chain)
    for user, routes in context.route_finder.holders(*goal).items():
        if type_of(user) == "group":
            for route in routes:
                _add_route(root, route)


def _add_holder(context: Context, top: Branch, action: Action, actor: Actor, row: Holder) -> None:
    """Add a row of `who` at the end of each of its routes, or directly below `top` if it has none."""
    is_allowed = row.verdict is ALLOWED
    principal = actor.principal if is_allowed else actor.possible
    routes = [route for requirement in action.requirements for route in context.routes(actor, principal, requirement)]
    if not is_allowed:
        remark = "unknown"
    elif routes:
        remark = ""
    else:
        remark = row.remark
    entity = actor.subject.entity
    kind = "idp-group" if entity and entity.type == "identity_provider_group" else "subject"
    ends = [_add_route(top, route) for route in routes] or [top]
    for end in ends:
        if (end.kind, end.entity) != (kind, entity):  # An IdP group's routes end in itself.
            end.add(Branch(kind, row.subject, remark, entity, faint=not is_allowed))


def _add_route(root: Branch, route: Route) -> Branch:
    """Add a route's relations and then its groups below the root, and return the last node."""
    branch = _add_steps(root, route.steps)
    for group in reversed(route.through):
        branch = branch.add(_group_branch(group))
    return branch


def _add_steps(branch: Branch, steps: Steps) -> Branch:
    """Add a chain of relations below the branch, from the one asked about to the granted one, and return the last."""
    shown = list(reversed(steps))
    if steps[0].relation in OWN_RELATIONS:
        # A certificate's rights reach the entitlement through whichever role; that path would only mislead.
        shown = list(dict.fromkeys((steps[-1], steps[0])))
    for step in shown:
        if step.relation != SERVER_ADMIN:
            branch = branch.add(_relation_branch(step))
    return branch
