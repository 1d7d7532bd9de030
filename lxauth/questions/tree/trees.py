"""`tree`: from a subject down to what it holds, and from an entity up to who holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.route_text import group_label, step_text
from lxauth.access.verdict import ALLOWED
from lxauth.access.walker import Route, Step, Steps
from lxauth.engine.tuples import members_of
from lxauth.language.action import Action
from lxauth.model.callers import OWN_RELATIONS
from lxauth.questions.tree.branch import Branch
from lxauth.questions.who import who
from lxauth.state.entity import Entity, type_of
from lxauth.state.principals import Power
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.spelling import plural


class Tree(NamedTuple):
    root: Branch
    notes: tuple[str, ...]
    gaps: tuple[str, ...]
    """Why the answer is incomplete."""


def subject_tree(context: Context, actor: Actor) -> Tree:
    root = Branch(
        "subject", actor.subject.label, actor.login_refusal, actor.subject.entity, faint=bool(actor.login_refusal)
    )
    gaps: list[str] = (
        [*actor.notes]
        if actor.power is Power.UNKNOWN
        else [f"more may be held: {actor.unseen_grants}"] * bool(actor.unseen_grants)
    )
    if actor.principal:
        _grow(context, root, actor.principal.user)
        source = "as given" if actor.subject.idp_groups is not None else "as of the last login"
        for ref in actor.principal.memberships:
            _join(context, root, ref, source if type_of(ref) != "group" else "through an IdP group, by LXD's word")
    elif actor.power is Power.ROOT:
        root.add(Branch("relation", "unrestricted: may do everything"))
    if actor.possible:
        for ref in actor.possible.memberships:
            _join(context, root, ref, "only if in this IdP group", faint=True)
        gaps.append(f"LXD does not say which IdP groups {root.label} is in, so give `idp_groups=`")
    return Tree(root, actor.notes, tuple(gaps))


def _group_branch(group: Entity, remark: str = "", faint: bool = False) -> Branch:
    label = group_label(group)
    return Branch(label.partition("/")[0], label, remark, group, faint=faint)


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
            grants.append(Step(relation, entity))
    branch.branches = dict(sorted(branch.branches.items()))
    for step in sorted(
        grants,
        key=lambda one: (len(one.entity.lineage), one.entity.type, one.entity.project, one.entity.name, one.relation),
    ):
        grant = branch.add(Branch("relation", step_text(step), entity=step.entity, entitlements=(step.relation,)))
        for implied in _implied(context, step):
            grant.add(implied)


def _implied(context: Context, step: Step) -> Iterator[Branch]:
    own = step.entity.type
    by_type: dict[str, list[str]] = {}
    for type, name in sorted(context.model.implied(own, step.relation) - {(own, step.relation)}):
        by_type.setdefault(type, []).append(name)
    for type in sorted(by_type.keys() & TYPES.keys(), key=list(TYPES).index):
        names = tuple(by_type[type])
        if type == own or type in GRANTABLE or own not in ("server", "project"):
            every_right = len(names) > 3 and {
                name for name in context.model.entitlements(type) if name.startswith("can_")
            } <= set(names)
            scope = "it" if type == own else f"every {type}" if own == "server" else f"its {plural(type)}"
            yield Branch(
                "implied",
                f"on {scope}: {'every can_* entitlement' if every_right else ', '.join(names)}",
                entitlements=names,
            )


def entity_tree(context: Context, actions: Sequence[Action], skip_admins: bool = False) -> Tree:
    """Its identities are the rows of `who`, hung where their routes end."""
    root = Branch("entity", str(actions[0].target.entity), entity=actions[0].target.entity)
    actors = {actor.subject.label: actor for actor in context.everyone()}
    notes: list[str] = []
    gaps: list[str] = []
    for action in actions:
        top = Branch("task", f"{action.entitlement} on {action.target.entity}") if action.is_compound else None
        for target, entitlement, *_ in action.requirements:
            for goal in context.authorizer.goals(Power.GROUPS, target, entitlement):
                _skeleton(context, top or root, goal, with_empty=len(actions) == 1)
        holders = who(context, [action], skip_admins)
        notes += holders.notes
        gaps += holders.gaps
        for row in holders.rows:
            actor, is_sure = actors[row.subject], row.verdict is ALLOWED
            principal = actor.principal if is_sure else actor.possible
            routes = [route for one in action.requirements for route in context.routes(actor, principal, one)]
            for end in [_hang(top or root, route) for route in routes] or [top or root]:
                if end.label != row.subject:
                    remark = "" if is_sure and routes else row.remark if is_sure else "unknown"
                    kind = "idp-group" if row.subject.startswith("idp-group/") else "subject"
                    end.add(Branch(kind, row.subject, remark, actor.subject.entity, faint=not is_sure))
        if top:
            root.add(top)
    for branch in root.walk():
        if branch.kind in ("relation", "group"):
            branch.faint = not any(below.kind in ("subject", "idp-group") for below in branch.walk())
    only = list(root.branches.values())
    return Tree(
        only[0] if len(only) == len(actions) == 1 else root, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(gaps))
    )


def _skeleton(context: Context, root: Branch, goal: tuple[str, Entity], with_empty: bool) -> None:
    for chain in context.walker.chains(*goal):
        if len(chain) == 1 or (with_empty and chain[0].relation not in OWN_RELATIONS):
            _relations(root, chain)
    for user, routes in context.walker.holders(*goal).items():
        for route in routes if user.startswith("group:") else ():
            _hang(root, route)


def _relations(branch: Branch, steps: Steps) -> Branch:
    # A certificate's rights reach the entitlement through whichever role; that path would only mislead.
    shown = dict.fromkeys((steps[-1], steps[0])) if steps[0].relation in OWN_RELATIONS else reversed(steps)
    for step in shown:
        branch = branch.add(Branch("relation", step_text(step), entity=step.entity, entitlements=(step.relation,)))
    return branch


def _hang(root: Branch, route: Route) -> Branch:
    branch = _relations(root, route.steps)
    for group in reversed(route.through):
        branch = branch.add(_group_branch(group))
    return branch
