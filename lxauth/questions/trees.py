"""`tree`: from a subject down to what it holds, and from an entity up to who holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.engine.tuples import members_of
from lxauth.model.callers import OWN_RELATIONS
from lxauth.questions.branch import Branch
from lxauth.questions.matter import Matter
from lxauth.questions.scene import Scene
from lxauth.questions.standing import Standing
from lxauth.questions.verdict import ALLOWED
from lxauth.questions.walker import Route, Step, Steps
from lxauth.questions.who import who
from lxauth.questions.why import routes_to
from lxauth.questions.wording import group_label, step_text
from lxauth.state.entity import Entity, type_of
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.spelling import plural


class Tree(NamedTuple):
    root: Branch
    notes: tuple[str, ...]
    gaps: tuple[str, ...]
    """Why the answer is incomplete."""


def subject_tree(scene: Scene, standing: Standing) -> Tree:
    root = Branch(
        "subject", standing.subject.label, standing.barrier, standing.subject.entity, faint=bool(standing.barrier)
    )
    gaps = (
        [*standing.notes]
        if standing.power == "unknown"
        else [f"more may be held: {standing.blind}"] * bool(standing.blind)
    )
    if standing.principal:
        _grow(scene, root, standing.principal.user)
        source = "as given" if standing.subject.idp_groups is not None else "as of the last login"
        for ref in standing.principal.memberships:
            _join(scene, root, ref, source if type_of(ref) != "group" else "through an IdP group, by LXD's word")
    elif standing.power == "root":
        root.add(Branch("relation", "unrestricted: may do everything"))
    if standing.possible:
        for ref in standing.possible.memberships:
            _join(scene, root, ref, "only if in this IdP group", faint=True)
        gaps.append(f"LXD does not say which IdP groups {root.label} is in, so give `idp_groups=`")
    return Tree(root, standing.notes, tuple(gaps))


def _group_branch(group: Entity, remark: str = "", faint: bool = False) -> Branch:
    label = group_label(group)
    return Branch(label.partition("/")[0], label, remark, group, faint=faint)


def _join(scene: Scene, parent: Branch, ref: str, remark: str = "", faint: bool = False) -> None:
    if group := scene.state.inventory.get(ref):
        branch = parent.add(_group_branch(group, remark, faint))
        _grow(scene, branch, members_of(ref))
        if not branch.branches:
            branch.remark, branch.faint = "grants nothing", True


def _grow(scene: Scene, branch: Branch, user: str) -> None:
    grants = []
    for _, relation, ref in scene.authorizer.engine.read(user):
        if relation == "member":
            _join(scene, branch, ref)
        elif type_of(ref) in TYPES and (entity := scene.state.inventory.get(ref)):
            grants.append(Step(relation, entity))
    branch.branches = dict(sorted(branch.branches.items()))
    for step in sorted(
        grants,
        key=lambda one: (len(one.entity.lineage), one.entity.type, one.entity.project, one.entity.name, one.relation),
    ):
        grant = branch.add(Branch("relation", step_text(step), entity=step.entity, entitlements=(step.relation,)))
        for implied in _implied(scene, step):
            grant.add(implied)


def _implied(scene: Scene, step: Step) -> Iterator[Branch]:
    own = step.entity.type
    by_type: dict[str, list[str]] = {}
    for type, name in sorted(scene.model.implied(own, step.relation) - {(own, step.relation)}):
        by_type.setdefault(type, []).append(name)
    for type in sorted(by_type.keys() & TYPES.keys(), key=list(TYPES).index):
        names = tuple(by_type[type])
        if type == own or type in GRANTABLE or own not in ("server", "project"):
            every_right = len(names) > 3 and {
                name for name in scene.model.entitlements(type) if name.startswith("can_")
            } <= set(names)
            scope = "it" if type == own else f"every {type}" if own == "server" else f"its {plural(type)}"
            yield Branch(
                "implied",
                f"on {scope}: {'every can_* entitlement' if every_right else ', '.join(names)}",
                entitlements=names,
            )


def entity_tree(scene: Scene, matters: Sequence[Matter], skip_admins: bool = False) -> Tree:
    """Its identities are the rows of `who`, hung where their routes end."""
    root = Branch("entity", str(matters[0].target.entity), entity=matters[0].target.entity)
    standings = {standing.subject.label: standing for standing in scene.everyone()}
    notes: list[str] = []
    gaps: list[str] = []
    for matter in matters:
        top = Branch("task", f"{matter.entitlement} on {matter.target.entity}") if matter.task else None
        for target, entitlement, *_ in matter.requirements:
            for goal in scene.authorizer.goals("groups", target, entitlement):
                _skeleton(scene, top or root, goal, with_empty=len(matters) == 1)
        holders = who(scene, [matter], skip_admins)
        notes += holders.notes
        gaps += holders.gaps
        for row in holders.rows:
            standing, is_sure = standings[row.subject], row.verdict is ALLOWED
            principal = standing.principal if is_sure else standing.possible
            routes = [route for one in matter.requirements for route in routes_to(scene, standing, principal, *one[:2])]
            for end in [_hang(top or root, route) for route in routes] or [top or root]:
                if end.label != row.subject:
                    remark = "" if is_sure and routes else row.remark if is_sure else "unknown"
                    kind = "idp-group" if row.subject.startswith("idp-group/") else "subject"
                    end.add(Branch(kind, row.subject, remark, standing.subject.entity, faint=not is_sure))
        if top:
            root.add(top)
    for branch in root.walk():
        if branch.kind in ("relation", "group"):
            branch.faint = not any(below.kind in ("subject", "idp-group") for below in branch.walk())
    only = list(root.branches.values())
    return Tree(
        only[0] if len(only) == len(matters) == 1 else root, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(gaps))
    )


def _skeleton(scene: Scene, root: Branch, goal: tuple[str, Entity], with_empty: bool) -> None:
    for chain in scene.walker.chains(*goal):
        if len(chain) == 1 or (with_empty and chain[0].relation not in OWN_RELATIONS):
            _relations(root, chain)
    for user, routes in scene.walker.holders(*goal).items():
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
