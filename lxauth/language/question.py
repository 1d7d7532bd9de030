"""From the words of a question to a subject's word and an action."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

from lxauth.errors import UsageError
from lxauth.language.action import Action, action_of, needs_of
from lxauth.language.names import Names
from lxauth.language.words import Phrase, is_key, parse_phrase, split_keys, split_line
from lxauth.state.entity import SERVER
from lxauth.state.needs import Needs
from lxauth.state.target import Target
from lxauth.state.types import find_type

if TYPE_CHECKING:
    from lxauth.language.lxc_commands import LxcCommand

FORM = (
    "a question is SUBJECT TYPE [NAME] ENTITLEMENT [key=value ...], such as `tls/ci instance app can_exec project=web`"
)
_ASK_DIRECTLY = "ask about an entity and an entitlement instead, as in `profile default can_view project=web`"
_LOG_ENTRY = re.compile(r"authz_fail:(\w+):(/[^\s\"']*)")


class ParsedQuestion(NamedTuple):
    """A question whose names have not been looked up."""

    subject: str
    idp_groups: str | None
    about: Phrase | LxcCommand

    @property
    def phrases(self) -> tuple[Phrase, ...]:
        return (self.about,) if isinstance(self.about, Phrase) else self.about.phrases


def parse_question(words: Sequence[str]) -> ParsedQuestion:
    if len(words) < 2:
        raise UsageError("the question is incomplete", FORM)
    subject, start = words[0], 1
    if find_type(words[1]):
        phrase = parse_phrase(words[1:])
        return ParsedQuestion(subject, phrase.keys.get("idp_groups"), phrase)
    while start < len(words) - 1 and is_key(words[start]):
        start += 1
    leading, rest = list(words[1:start]), list(words[start:])
    if len(rest) == 1 and rest[0].startswith("lxc "):
        rest = split_line(rest[0])
    if rest[0].rpartition("/")[2] == "lxc" and not rest[0].startswith("/1.0/"):
        from lxauth.language.lxc_commands import read_command

        keys = split_keys(leading + ([rest.pop()] if rest[-1].startswith("idp_groups=") else []))[1]
        return ParsedQuestion(subject, keys.get("idp_groups"), read_command(rest[1:], keys.get("project")))
    if rest[0] == "sudo":
        raise UsageError("with sudo, `lxc` runs as root and not as the subject", "leave `sudo` out")
    if entry := _LOG_ENTRY.search(" ".join(rest)):
        rest = [entry[2], entry[1], *(word for word in rest if word.startswith("idp_groups="))]
    elif find_type(subject) and not rest[0].startswith("/"):
        raise UsageError("the subject is missing", FORM)
    phrase = parse_phrase(rest + leading)
    return ParsedQuestion(subject, phrase.keys.get("idp_groups"), phrase)


def needs_of_all(questions: Sequence[ParsedQuestion]) -> Needs:
    kinds = {(phrase.type, phrase.entitlement): phrase for asked in questions for phrase in asked.phrases}
    return reduce(or_, map(needs_of, kinds.values()), Needs())


def action_asked(names: Names, asked: ParsedQuestion) -> Action:
    return action_of(names, asked.about) if isinstance(asked.about, Phrase) else _of_command(names, asked.about)


def _of_command(names: Names, pasted: LxcCommand) -> Action:
    if not pasted.phrases:
        return Action(Target(SERVER), pasted.text, (), doubt=pasted.doubt, notes=(_ASK_DIRECTLY,), command=pasted.text)
    default = names.default_project
    phrases = (p._replace(name=default) if p.type == "project" and not p.name else p for p in pasted.phrases)
    actions = [action_of(names, phrase) for phrase in phrases]
    requirements = {(one.target, one.entitlement): one for action in actions for one in action.requirements}
    doubt = pasted.doubt or next((action.doubt for action in actions if action.doubt), "")
    return actions[0]._replace(
        requirements=tuple(requirements.values()), doubt=doubt, notes=pasted.notes, command=pasted.text
    )
