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
from lxauth.questions.who import who
from lxauth.state.entity import Entity, type_of
from lxauth.state.principals import Power
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import plural


class Tree(NamedTuple):
    root: Branch
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""


def subject_tree(context: Context, actor: Actor) -> Tree:
    subject, refusal = actor.subject, actor.login_refusal
    root = Branch("subject", subject.label, refusal, subject.entity, faint=bool(refusal))
    gaps: list[str] = []
    if actor.power is Power.UNKNOWN:
        gaps += actor.notes
    elif actor.unseen_grants:
        gaps.append(f"more may be held: {actor.unseen_grants}")
    if actor.principal:
        _grow(context, root, actor.principal.user)
        source = "as given" if subject.idp_groups is not None else "as of the last login"
        for ref in actor.principal.memberships:
            _join(context, root, ref, source if type_of(ref) != "group" else "through an IdP group, by LXD's word")
    elif actor.power is Power.ROOT:
        root.add(Branch("relation", "unrestricted: may do everything"))
    if actor.through_ca is ALLOWED:
        root.add(Branch("relation", "trusted through the server's CA: may do everything"))
    elif actor.through_ca is UNKNOWN or actor.login_doubt:
        gaps += actor.notes
    if actor.possible:
        for ref in actor.open_idp_groups:
            _join(context, root, ref, "only if in this IdP group", faint=True)
        gap = f"LXD does not say which IdP groups {root.label} is in, so {idp_remedy(context.state)}"
        gaps.append(Note(gap, NoteKind.IDP_GROUPS))
    return Tree(root, actor.notes, as_gaps(gaps))


def _group_branch(group: Entity, remark: str = "", faint: bool = False) -> Branch:
    return Branch("group" if group.type == "group" else "idp-group", group_label(group), remark, group, faint=faint)


def _relation_branch(step: RouteStep) -> Branch:
    return Branch("relation", step_text(step), entity=step.entity, entitlements=(step.relation,))


def _join(context: Context, parent: Branch, ref: str, remark: str = "", faint: bool = False) -> None:
    if group := context.state.inventory.get(ref):
        branch = parent.add(_group_branch(group, remark, faint))
        _grow(context, branch, members_of(ref))
        if not branch.branches:
            branch.remark, branch.faint = "grants nothing", True


def _grow(context: Context, branch: Branch, user: str) -> None:
    grants = []
    for _, relation, ref in context.authorizer.engine.read(user):
        if relation == "member":
            _join(context, branch, ref)
        elif type_of(ref) in TYPES and (entity := context.state.inventory.get(ref)):
            grants.append(RouteStep(relation, entity))
    branch.branches = dict(sorted(branch.branches.items()))
    grants.sort(key=lambda x: (len(x.entity.lineage), x.entity.type, x.entity.project, x.entity.name, x.relation))
    for step in grants:
        grant = branch.add(_relation_branch(step))
        for implied in _implied(context, step):
            grant.add(implied)
    group = context.state.groups.get(user.partition("#")[0])
    for entity, relation in sorted(group.raw_grants) if group else ():
        label = step_text(RouteStep(relation, entity))
        branch.add(Branch("relation", label, "lxauth does not know this type", entity, (relation,)))


def _implied(context: Context, step: RouteStep) -> Iterator[Branch]:
    own = step.entity.type
    by_type: dict[str, list[str]] = {}
    for type, name in sorted(context.model.implied(own, step.relation) - {(own, step.relation)}):
        by_type.setdefault(type, []).append(name)
    for type in sorted(by_type.keys() & TYPES.keys(), key=list(TYPES).index):
        names = tuple(by_type[type])
        if type == own or type in GRANTABLE or own not in ("server", "project"):
            rights = {name for name in context.model.entitlements(type) if name.startswith("can_")}
            what = "every can_* entitlement" if len(names) > 3 and rights <= set(names) else ", ".join(names)
            scope = "it" if type == own else f"every {type}" if own == "server" else f"its {plural(type)}"
            yield Branch("implied", f"on {scope}: {what}", entitlements=names)


def entity_tree(context: Context, actions: Sequence[Action], skip_admins: bool = False) -> Tree:
    """Its identities are the rows of `who`, hung where their routes end."""
    root = Branch("entity", str(actions[0].target.entity), entity=actions[0].target.entity)
    actors = {actor.subject.label: actor for actor in context.everyone()}
    notes: list[str] = []
    gaps: list[str] = []
    for action in actions:
        top = (
            root.add(Branch("task", f"{action.entitlement} on {action.target.entity}")) if action.is_compound else root
        )
        for one in action.requirements:
            for goal in context.authorizer.goals(Power.GROUPS, one.target, one.entitlement):
                _skeleton(context, top, goal, with_empty=len(actions) == 1)
        holders = who(context, [action], skip_admins)
        notes += holders.notes
        gaps += holders.gaps
        for row in holders.rows:
            actor, is_sure = actors[row.subject], row.verdict is ALLOWED
            principal, entity = actor.principal if is_sure else actor.possible, actor.subject.entity
            routes = [route for one in action.requirements for route in context.routes(actor, principal, one)]
            remark = "unknown" if not is_sure else "" if routes else row.remark
            kind = "idp-group" if entity and entity.type == "identity_provider_group" else "subject"
            for end in [_hang(top, route) for route in routes] or [top]:
                if (end.kind, end.entity) != (kind, entity):  # An IdP group's routes end in itself.
                    end.add(Branch(kind, row.subject, remark, entity, faint=not is_sure))
    for branch in root.walk():
        if branch.kind in ("relation", "group"):
            branch.faint = not any(below.kind in ("subject", "idp-group") for below in branch.walk())
    only = list(root.branches.values())
    return Tree(only[0] if len(only) == len(actions) == 1 else root, as_notes(notes), as_gaps(gaps))


def _skeleton(context: Context, root: Branch, goal: tuple[str, Entity], with_empty: bool) -> None:
    for chain in context.walker.chains(*goal):
        if len(chain) == 1 or (with_empty and chain[0].relation not in OWN_RELATIONS):
            _relations(root, chain)
    for user, routes in context.walker.holders(*goal).items():
        for route in routes if type_of(user) == "group" else ():
            _hang(root, route)


def _relations(branch: Branch, steps: Steps) -> Branch:
    # A certificate's rights reach the entitlement through whichever role; that path would only mislead.
    shown = dict.fromkeys((steps[-1], steps[0])) if steps[0].relation in OWN_RELATIONS else reversed(steps)
    for step in (step for step in shown if step.relation != SERVER_ADMIN):
        branch = branch.add(_relation_branch(step))
    return branch


def _hang(root: Branch, route: Route) -> Branch:
    branch = _relations(root, route.steps)
    for group in reversed(route.through):
        branch = branch.add(_group_branch(group))
    return branch
