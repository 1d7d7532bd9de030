"""A pasted command that names no project may have been meant for one of the subject's own."""

from __future__ import annotations

from collections import Counter

from lxauth.access.actions import judge, met
from lxauth.access.context import Context, Question
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted
from lxauth.errors import UsageError
from lxauth.text.spelling import series, shell_words

_MOST_TRIED = 12
_OUTLOOKS = {ALLOWED: "would work in", UNKNOWN: "may work in", DENIED: "may be meant for"}


def project_advice(context: Context, question: Question) -> str:
    actor, action = question
    pasted = action.pasted
    if pasted is None or pasted.project or actor.principal is None or actor.login_refusal:
        return ""
    entities = filter(None, map(context.state.inventory.get, context.embedded.held(actor.principal)))
    held_in = Counter(sorted(one.owner.name for one in entities if one.owner))
    tried = {name: _in_project(context, pasted, name) for name, _ in held_in.most_common(_MOST_TRIED)}
    # A project that the command names goes before the one tried, and so the action stays as it is.
    others = {name: one for name, one in tried.items() if one and one.requirements != action.requirements}
    verdicts = {name: judge(context, actor, one) for name, one in others.items()}
    is_stranger = any(one.is_project_view and met(context, actor, one) is DENIED for one in action.requirements)
    for verdict, outlook in _OUTLOOKS.items():
        names = [name for name in verdicts if verdicts[name] is verdict]
        if names and (verdict is not DENIED or is_stranger):
            start = f"names no project, and {outlook} project {series(names, 'or')}"
            if pasted.request:
                return f"the request {start}: add `project={names[0]}` to its query"
            if action.is_script:
                return f"the script {start}: if their `lxc` has that as its default, ask with `project={names[0]}`"
            option = shell_words(["--project", names[0]])
            if verdict is DENIED:
                return f"the command {start}, where it needs other fixes: ask again with `{option}`"
            return f"the command {start}: add `{option}`, unless their `lxc` has that as its default"
    return ""


def _in_project(context: Context, pasted: Pasted, project: str) -> Action | None:
    request = pasted.request and pasted.request._replace(query={"project": project, **pasted.request.query})
    try:
        return context.action(pasted._replace(project=project, request=request))
    except UsageError:  # The project lacks something that the command names.
        return None
