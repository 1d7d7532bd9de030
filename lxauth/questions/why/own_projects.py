"""Advice for a denied command that names no project, and may have been meant for one of the subject's own."""

from __future__ import annotations

from collections import Counter

from lxauth.access.actions import judge, judge_requirement
from lxauth.access.context import Context, Question
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted
from lxauth.errors import UsageError
from lxauth.text.spelling import quoted_list, shell_words

_MOST_PROJECTS_TRIED = 12
_OUTLOOKS = {ALLOWED: "would work in", UNKNOWN: "may work in", DENIED: "may be meant for"}
"""The words for each verdict in another project, with the most helpful first."""


def project_advice(context: Context, question: Question) -> str:
    """Return advice to name one of the subject's own projects, if a pasted command names none. Else return ""."""
    actor, action = question
    pasted = action.pasted
    if pasted is None or pasted.project or actor.principal is None or actor.login_refusal:
        return ""
    entities = filter(None, map(context.state.inventory.get, context.embedded.held(actor.principal)))
    grants_per_project = Counter(sorted(entity.owner.name for entity in entities if entity.owner))
    verdicts = {}
    for project, _ in grants_per_project.most_common(_MOST_PROJECTS_TRIED):
        moved = _action_in_project(context, pasted, project)
        # A project that the command names goes before the one tried, and so the action stays as it is.
        if moved and moved.requirements != action.requirements:
            verdicts[project] = judge(context, actor, moved)
    lacks_project_view = any(
        need.is_project_view and judge_requirement(context, actor, need) is DENIED for need in action.requirements
    )
    for verdict in _OUTLOOKS:
        projects = [project for project in verdicts if verdicts[project] is verdict]
        if projects and (verdict is not DENIED or lacks_project_view):
            return _advice_text(action, pasted, verdict, projects)
    return ""


def _action_in_project(context: Context, pasted: Pasted, project: str) -> Action | None:
    """Return the action that the pasted text would be with this default project, or None if it cannot run there."""
    request = pasted.request
    if request:
        request = request._replace(query={"project": project, **request.query})
    try:
        return context.action(pasted._replace(project=project, request=request))
    except UsageError:  # The project lacks something that the command names.
        return None


def _advice_text(action: Action, pasted: Pasted, verdict: Verdict, projects: list[str]) -> str:
    """Return the sentence that names the projects where the action gets this verdict, and says how to choose one."""
    outlook = f"names no project, and {_OUTLOOKS[verdict]} project {quoted_list(projects, 'or')}"
    if pasted.request:
        return f"the request {outlook}: add `project={projects[0]}` to its query"
    if action.is_script:
        return f"the script {outlook}: if their `lxc` has that as its default, ask with `project={projects[0]}`"
    option = shell_words(["--project", projects[0]])
    if verdict is DENIED:
        return f"the command {outlook}, where it needs other fixes: ask again with `{option}`"
    return f"the command {outlook}: add `{option}`, unless their `lxc` has that as its default"
