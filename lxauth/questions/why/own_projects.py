"""A pasted command that names no project may have been meant for one of the subject's own."""

from __future__ import annotations

from collections import Counter

from lxauth.access.context import Context, Question
from lxauth.access.judging import judge
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.errors import UsageError
from lxauth.language.pasted import Pasted
from lxauth.text.spelling import series, shell_words

_MOST_TRIED = 12


def project_advice(context: Context, question: Question) -> str:
    actor, action = question
    pasted = action.pasted
    if pasted is None or pasted.project or actor.principal is None or actor.login_refusal:
        return ""
    entities = filter(None, map(context.state.inventory.get, context.embedded.held(actor.principal)))
    held_in = Counter(sorted(one.owner.name for one in entities if one.owner))
    verdicts = {name: _verdict_in(context, question, pasted, name) for name, _ in held_in.most_common(_MOST_TRIED)}
    for verdict, verb in ((ALLOWED, "would"), (UNKNOWN, "may")):
        if names := [name for name, found in verdicts.items() if found is verdict]:
            start = f"names no project, and {verb} work in project {series(names, 'or')}"
            if pasted.request:
                return f"the request {start}: add `project={names[0]}` to its query"
            option = shell_words(["--project", names[0]])
            return f"the command {start}: add `{option}`, unless their `lxc` has that as its default"
    return ""


def _verdict_in(context: Context, question: Question, pasted: Pasted, project: str) -> Verdict:
    """A project that the command names goes before this one, and so it stays denied."""
    request = pasted.request and pasted.request._replace(query={"project": project, **pasted.request.query})
    try:
        action = context.action(pasted._replace(project=project, request=request))
    except UsageError:  # The project lacks something that the command names.
        return DENIED
    return judge(context, question.actor, action)
