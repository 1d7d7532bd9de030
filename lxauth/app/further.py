"""Adds to the answers of `who`, `list` and `tree` the notes on what paths reach further."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from lxauth.access.context import Context
from lxauth.access.paths.further import Topic, further_paths, unchecked_note, unlisted_ways
from lxauth.errors import Refused
from lxauth.session.session import Session
from lxauth.state.needs import Needs, TooCostly, Unread
from lxauth.text.notes import Note

if TYPE_CHECKING:
    from lxauth.questions.reach import Reach
    from lxauth.questions.tree.trees import Tree
    from lxauth.questions.who import Holders

Answer = TypeVar("Answer", "Holders", "Reach", "Tree")
_MOST_REQUESTS = 12
"""The requests that a question may take over HTTPS. The notes get what the answer itself leaves of them."""


def ask_with_path_notes(
    session: Session, needs: Needs, question: Callable[[Context], tuple[Answer, Topic]], imports: tuple[str, ...] = ()
) -> Answer:
    """Ask a question that returns its answer and what that is about, and return the answer with the notes added.

    A note must not make its answer slow, or fail. So where the facts cost too much, it says that nothing was checked.
    """
    last_request = session.source.requests_sent + _MOST_REQUESTS
    answer, topic = session.ask(session.with_path_facts(needs, imports), question)
    notes = list(answer.notes)
    try:
        with session.source.sparingly(last_request):
            notes += session.ask(Needs(), lambda context: list(unlisted_ways(context, topic)))
            notes += session.ask(Needs(), lambda context: _further_paths(context, topic))
    except (TooCostly, Refused):
        notes.append(unchecked_note(topic, session.remote))
    return answer._replace(notes=tuple(notes))


def _further_paths(context: Context, topic: Topic) -> list[Note]:
    """Return the notes of `further_paths`. Raise `TooCostly` if they need more facts, and lists are slow."""
    try:
        return list(further_paths(context, topic))
    except Unread as unread:
        if context.state.has_slow_lists:
            raise TooCostly from unread
        raise
