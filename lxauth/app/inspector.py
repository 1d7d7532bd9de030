"""The library's questions. Each takes the words of the command of the same name."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from urllib.parse import quote_plus

from lxauth.access.actions import judge, with_token_doubt
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted, is_pasted
from lxauth.actions.phrases import action_on, checked_entitlement, needs_of
from lxauth.actions.question import (
    ParsedQuestion,
    Words,
    as_words,
    lacks_subject,
    needs_of_all,
    parse_about,
    parse_question,
    question_about_script,
)
from lxauth.app.log_lines import PROBE, from_log, with_notes
from lxauth.app.scripts import read_about, script_at
from lxauth.errors import Refused, UsageError
from lxauth.questions.check import Decision, decide
from lxauth.session.session import Session
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.needs import ALL_ACCESS, EVERYTHING, GRANTABLE_ENTITIES, Hints, Needs
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, TYPES, find_type, type_named
from lxauth.text.notes import Note, as_notes
from lxauth.words.phrase import SUBJECT_KEYS, Phrase, is_key, parse_phrase, split_keys
from lxauth.words.tasks import tasks_on

if TYPE_CHECKING:
    from lxauth.activity.denials.following import Follower
    from lxauth.activity.denials.report import Denials
    from lxauth.app.activity import Activity
    from lxauth.app.admin import Admin
    from lxauth.app.directory import Directory
    from lxauth.policy.export import Exported
    from lxauth.questions.audit.report import Report
    from lxauth.questions.diff.difference import Difference
    from lxauth.questions.entitlements import Offer
    from lxauth.questions.reach import Reach
    from lxauth.questions.review.answer import Review
    from lxauth.questions.tree.trees import Tree
    from lxauth.questions.used_by import UsedBy
    from lxauth.questions.verify import Verification
    from lxauth.questions.who import Holders
    from lxauth.questions.why.explanation import Explanation


# MERGED (own_rights): Asks LXD about the caller itself, where the caller sees too little for lxauth to know.


def ask_lxd_if_unknown(session: Session, asked: ParsedQuestion, decision: Decision) -> Decision:
    """An unknown verdict about the caller is put to the server, in one request that changes nothing."""
    if decision.verdict is not UNKNOWN or not session.source.is_live or asked.idp_groups is not None:
        return decision
    context = session.context(Needs())
    actor, action = session.ask(Needs(), lambda context: context.question(asked))
    target, entitlement = action.target, action.entitlement
    if not actor.is_caller or actor.power is not Power.GROUPS or action.is_compound or not target.project:
        return decision
    if context.authorizer.may_misread(actor.power, target):  # What LXD reports on it is not what it enforces.
        return decision
    entity = (
        target.otherwise.entity
        if target.otherwise and not target.entity.pool and target.entity.type == "storage_volume"
        else target.entity
    )
    url = entity.address._replace(project=target.project.name).request_url
    can_report = entitlement in context.model.grantable(entity.type) and entity.type != "network_acl"
    if entitlement != "can_view" and can_report and context.state.server.has(Feature.REPORTED_RIGHTS):
        url += f"&with-access-entitlements={quote_plus(entitlement)}"
    try:
        reply = session.source.client.get(url)
    except Refused as refusal:
        if refusal.status not in (403, 404):
            raise
        brings_view = (entity.type, "can_view") in context.model.implied(entity.type, entitlement)
        note = 'LXD itself answers "Not Found": the caller cannot view it by this name, or it does not exist'
        return decision._replace(verdict=DENIED, notes=(Note(note),)) if brings_view else decision
    if not isinstance(reply, dict) or (entitlement != "can_view" and "with-access" not in url):
        return decision
    is_held = entitlement == "can_view" or entitlement in (reply.get("access_entitlements") or ())
    return decision._replace(
        verdict=ALLOWED if is_held else DENIED,
        notes=(Note("LXD itself was asked, since lxauth cannot tell from what it sees"),),
    )


class Inspector:
    """Answers from what it has read, until `refresh`. Get one from `connect`, `open_snapshot` or `open_demo`."""

    def __init__(self, session: Session, named_project: str | None = None) -> None:
        self.session = session
        self._named_project = named_project

    def __enter__(self) -> Inspector:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.session.close()

    def refresh(self) -> None:
        self.session.forget()

    @property
    def source(self) -> str:
        """Where the facts come from, in words: a remote with its address, or a snapshot with its date."""
        return self.session.source.description

    @property
    def admin(self) -> Admin:
        from lxauth.app.admin import Admin

        return Admin(self.session)

    @property
    def directory(self) -> Directory:
        from lxauth.app.directory import Directory

        return Directory(self.session)

    @property
    def activity(self) -> Activity:
        from lxauth.app.activity import Activity

        return Activity(self.session)

    def check(
        self, question: Words, *, script: str | Path | None = None, variables: Mapping[str, str] | None = None
    ) -> Decision:
        """With the path of a `script`, the question is the subject alone. `variables` are the script's."""
        if read := script_at(script, variables):
            asked, notes = question_about_script(as_words(question), read), as_notes([])
        else:
            words, notes = from_log(question) or (as_words(question, has_subject=True), ())
            asked = parse_question(words)
        session = self.session.for_question(asked.about)
        decision = session.ask(self._needs(asked), lambda context: decide(context, context.question(asked)))
        return with_notes(ask_lxd_if_unknown(session, asked, decision), notes)

    def check_many(self, questions: Sequence[str], notes: bool = True) -> list[Decision | UsageError]:
        """A question that cannot be asked gives its error in place of a decision."""
        from lxauth.app.batch import check_lines

        return check_lines(self.session, questions, notes)

    def line_words(self, line: str) -> list[str]:
        """The question in a line of `check_many`, as `check` and `why` take it."""
        from lxauth.app.batch import line_words

        return line_words(self.session, line)

    def shown_line(self, line: str) -> str:
        """Return a line of `check_many` without what may be secret. It still asks the same."""
        from lxauth.actions.echo import shown_question

        return shown_question(line, self.session.lxc_config)

    def checker(
        self,
        subject: str,
        type: str,
        entitlement: str,
        idp_groups: Sequence[str] | None = None,
        token: Literal["valid"] | None = None,
    ) -> Callable[[Entity], Verdict]:
        """A verdict for any entity of the type, at the cost of one question for them all."""
        phrase = Phrase(type_named(type), None, entitlement, {})
        claim = None if idp_groups is None else ",".join(idp_groups)
        if token is not None:
            split_keys([f"token={token}"])  # It raises the usual error for any other value.
        needs = needs_of(phrase)
        self.session.ask(
            needs, lambda context: (context.actor(subject, claim), checked_entitlement(context.model, phrase))
        )

        def verdict_on(entity: Entity) -> Verdict:
            if entity.type != phrase.type:
                raise UsageError(f"this checker is for type {phrase.type}, not for {entity}")

            def question(context: Context) -> Verdict:
                action = action_on(context.names, Target(entity), entitlement, {})
                actor = context.actor(subject, claim, token)
                return with_token_doubt(actor, judge(context, actor, action, context.authorizer.holds_by_list))

            return self.session.ask(needs, question)

        return verdict_on

    def entities(self, type: str) -> list[Entity]:
        name = type_named(type)
        return self.session.ask(Needs(frozenset({name})), lambda context: list(context.state.inventory[name]))

    def why(
        self,
        question: Words = (),
        fixes: bool = True,
        *,
        script: str | Path | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> Explanation:
        from lxauth.questions.why.explanation import explain, with_fixes

        if read := script_at(script, variables):
            words = as_words(question)
            subject = ["me"] if all(map(is_key, words)) else []
            asked, notes = question_about_script([*subject, *words], read), as_notes([])
        else:
            words, notes = from_log(question) or (self._with_subject(question), ())
            asked = parse_question(words)
        session = self.session.for_question(asked.about)
        needs = needs_of_all([asked.about]) | Needs(hints=Hints(read_ahead=session.source.reads_at_once))
        explanation = session.ask(needs, lambda context: explain(context, context.question(asked)))
        is_stopped = explanation.decision.verdict is DENIED or explanation.has_further_needs
        if fixes and is_stopped and PROBE not in notes:
            explained = explanation
            explanation = session.ask(
                Needs(hints=Hints(read_ahead=True)),
                lambda context: with_fixes(context, context.question(asked), explained),
            )
        decision = ask_lxd_if_unknown(session, asked, explanation.decision)
        return explanation._replace(decision=with_notes(decision, notes))

    def denials(
        self,
        subject: str | None = None,
        log: str | Path | Sequence[str | Path] | None = None,
        activity: str | Path | None = None,
        days: float | None = None,
    ) -> Denials:
        """What LXD refused, from saved logs, a recording, or else this host's journal. A subject's come with fixes."""
        from lxauth.activity.denials.past import read_denials

        return read_denials(self, subject, log, activity, days)

    def follow_denials(self, subject: str | None = None, tell: Callable[[str], None] | None = None) -> Follower:
        """Each new denial: iterate over it in a `with` block. `tell` hears which members are listened to."""
        from lxauth.activity.denials.following import Follower

        return Follower(self, subject, tell or (lambda _: None))

    def who(
        self,
        about: Words = (),
        skip_admins: bool = False,
        *,
        script: str | Path | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> Holders:
        from lxauth.questions.who import who

        asked = read_about(about, script, variables)
        return self.session.for_question(asked).ask(
            needs_of_all([asked]), lambda context: who(context, _actions(context, asked), skip_admins)
        )

    def reach(self, subject: str, about: Words = ()) -> Reach:
        """The `list` command. `about` is `[TYPE [ENTITLEMENT]] [key=value ...]`."""
        from lxauth.questions.reach import reach

        positional, keys = split_keys(as_words(about))
        phrase = parse_phrase([*positional, *map("=".join, keys.items())], named=False) if positional else None
        keys = ({"project": self._named_project} if self._named_project else {}) | keys

        def question(context: Context) -> Reach:
            actor = context.actor(subject, keys.get("idp_groups"), keys.get("token"))
            if phrase is None:
                return reach(context, actor, None, None, keys)
            offered = context.model.entitlements(phrase.type)
            if phrase.entitlement is None and "can_view" not in offered:
                # It raises the usual error for a type that has no entitlements.
                checked_entitlement(context.model, phrase._replace(entitlement=next(iter(offered), None)))
                return reach(context, actor, phrase.type, None, keys)
            asked = phrase._replace(entitlement=phrase.entitlement or "can_view")
            return reach(context, actor, phrase.type, checked_entitlement(context.model, asked), keys)

        return self.session.ask(needs_of(phrase) if phrase else GRANTABLE_ENTITIES, question)

    def tree(self, about: Words, skip_admins: bool = False) -> Tree:
        """`SUBJECT`, or `TYPE [NAME] [ENTITLEMENT]`. A word that could be either is a type."""
        from lxauth.questions.tree.trees import entity_tree, subject_tree

        words = as_words(about)
        if not words or find_type(words[0]) or words[0].startswith("/"):
            asked = parse_about(words)
            return self.session.for_question(asked).ask(
                needs_of_all([asked]), lambda context: entity_tree(context, _actions(context, asked), skip_admins)
            )
        rest, keys = split_keys(words[1:])
        if rest and not find_type(rest[0]):
            type_named(words[0])  # More words follow, so the first is a misspelt type.
        if rest or keys.keys() - {*SUBJECT_KEYS}:
            raise UsageError("`tree` takes a subject or an entity, not both", "for both, use `lxauth why`")
        return self.session.ask(
            Needs(hints=Hints(read_ahead=self.session.source.reads_at_once)),
            lambda context: subject_tree(context, context.actor(words[0], keys.get("idp_groups"), keys.get("token"))),
        )

    def used_by(self, about: Words, subject: str | None = None, all: bool = False) -> UsedBy:
        """`TYPE NAME`, or with `all` just `TYPE`. With a subject, each entry says whether LXD shows it to them."""
        from lxauth.questions.used_by import require_carrier, used_by
        from lxauth.words.names import matching, places, require_known

        phrase = parse_phrase(as_words(about), named=not all)
        require_carrier(phrase.type)
        if phrase.entitlement or (all and phrase.name):
            extra = phrase.entitlement or phrase.name
            raise UsageError(f"too many words: `{extra}`", "give TYPE NAME, or TYPE with `--all`")
        for key in SUBJECT_KEYS:
            if key in phrase.keys and subject is None:
                raise UsageError(f"`{key}=` needs a subject", "name one with `--as`")
        project = phrase.keys.get("project", self._named_project)

        def question(context: Context) -> UsedBy:
            idp_groups, token = phrase.keys.get("idp_groups"), phrase.keys.get("token")
            actor = context.actor(subject, idp_groups, token) if subject is not None else None
            if not all:
                return used_by(context, phrase.type, [context.names.target(phrase)], actor)
            require_known(context.names, phrase.type, phrase.keys)
            found = places(context.names, phrase.type, context.names.project(project).entity if project else None)
            carriers = [
                Target(entity, through) for entities, through in found for entity in matching(entities, phrase.keys)
            ]
            carriers.sort(key=lambda one: (one.entity.project, one.entity.key))
            return used_by(context, phrase.type, carriers, actor)

        return self.session.ask(Needs(used_by=frozenset({phrase.type}), hints=Hints(await_carrier=not all)), question)

    def entitlements(self, type: str | None = None) -> list[Offer]:
        from lxauth.questions.entitlements import offers

        name = type_named(type) if type else None
        return self.session.ask(Needs(), lambda context: list(offers(context.names, name)))

    def audit(self, ignore: Sequence[str] = (), expiring_days: int = 30) -> Report:
        """Each of `ignore` is `RULE` or `RULE:SUBJECT`."""
        from lxauth.questions.audit.report import audit, parse_ignored

        ignored = parse_ignored(ignore)
        needs = replace(GRANTABLE_ENTITIES, all_settings=True)
        return self.session.ask(needs, lambda context: audit(context, ignored, expiring_days))

    def diff(self, earlier: Inspector) -> Difference:
        from lxauth.questions.diff.difference import diff

        if not isinstance(earlier, Inspector):
            raise UsageError("`diff` takes an inspector", "get one from `open_snapshot(path)`")
        old = earlier.session.context(ALL_ACCESS)
        return self.session.ask(ALL_ACCESS, lambda context: diff(old, context, context.remote))

    def compare(self, other: Inspector) -> Difference:
        """The changes of groups, grants, members and mappings that would make this server like the other."""
        from lxauth.questions.diff.servers import compare

        theirs = other.session.context(ALL_ACCESS)
        return self.session.ask(ALL_ACCESS, lambda context: compare(context, theirs))

    def review(
        self, project: str | None = None, *, since: Inspector | None = None, activity: str | Path | None = None
    ) -> Review:
        """Who can do what in each project, or in that one alone. `since` adds changes, and `activity` last use."""
        from lxauth.app.review import read_review

        return read_review(self, project, since, activity)

    def export(self) -> Exported:
        from lxauth.policy.export import export

        needs = Needs(hints=Hints(read_ahead=self.session.source.reads_at_once))
        return self.session.ask(needs, lambda context: export(context.state))

    def verify(self) -> Verification:
        from lxauth.app.verify import verify

        return verify(self.session)

    def snapshot_text(self) -> tuple[State, str]:
        from lxauth.state.snapshot import dumps

        return self.session.ask(EVERYTHING, lambda context: (context.state, dumps(context.state)))

    def save_snapshot(self, path: str | Path, *, force: bool = False) -> State:
        """A file there that is neither empty nor a snapshot is replaced only with `force`."""
        from lxauth.app.snapshot_file import SNAPSHOT_FILE
        from lxauth.text.destination import Destination

        destination = Destination(path, SNAPSHOT_FILE, force)
        state, text = self.snapshot_text()
        destination.write(text)
        return state

    def _with_subject(self, question: Words) -> list[str]:
        """Return the question's words, which are about the caller unless they start with a subject."""
        words = as_words(question, has_subject=True)
        if not lacks_subject(words):
            return words
        has_question = words[1:] and (find_type(words[1]) or words[1].startswith("/") or is_pasted(words[1:]))
        if has_question and self.session.ask(Needs(), lambda context: context.subjects.exists(words[0])):
            return words
        return ["me", *as_words(question)]

    def _needs(self, asked: ParsedQuestion) -> Needs:
        needs, about = needs_of_all([asked.about]), asked.about
        if isinstance(about, Phrase) and about.type in IN_PROJECT and about.entitlement not in tasks_on(about.type):
            is_simple = not TYPES[about.type].flag and TYPES[about.type].parent == "project" and "id" not in about.keys
            return (
                replace(needs, hints=Hints(only_project=about.keys.get("project", self.session.project)))
                if is_simple
                else needs
            )
        return needs


def _actions(context: Context, about: Phrase | Pasted) -> list[Action]:
    """With no entitlement, one for each that the type has."""
    if isinstance(about, Pasted) or about.entitlement:
        return [context.action(about)]
    return [
        context.action(about._replace(entitlement=name)) for name in context.model.entitlements(about.type) or [None]
    ]
