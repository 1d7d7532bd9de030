"""The library's writes. Most methods return a preview and change nothing; `commit` and `apply` make the change."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.access.context import Context
from lxauth.actions.question import Words, as_words
from lxauth.app.directory import Directory
from lxauth.app.inputs import read_about
from lxauth.errors import FileError, GuardError, ServerError, UnknownName, UsageError
from lxauth.session.session import Session
from lxauth.state.certificates import parse_certificate
from lxauth.state.changes import Change, CreateIdentity, DeleteIdentity, EndSession, IssueToken
from lxauth.state.features import Feature
from lxauth.state.needs import ALL_PATHS, GRANTABLE_ENTITIES, Needs
from lxauth.state.types import type_named
from lxauth.text.records import Record
from lxauth.text.spelling import counted
from lxauth.words.phrase import parse_phrase
from lxauth.writes.commit import Written, commit, enforce, require_live
from lxauth.writes.preview import Preview, Proposal, preview
from lxauth.writes.proposals import grants, groups, identities, revocations

if TYPE_CHECKING:
    from lxauth.migration.running import Recovery
    from lxauth.policy.contents import Policy
    from lxauth.policy.plan import Plan

_NO_ENTITIES = Needs()


class Admin:
    """Previews changes to a server's access, and makes them. Get it from `Inspector.admin`."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def commit(self, preview: Preview, force: bool = False) -> list[Written]:
        """Make the changes of a preview on the server, and return what was written.

        It reads the server again first, and stops if the changes would no longer do what the preview showed.
        """
        deleted = [change.identity for change in preview.changes if isinstance(change, DeleteIdentity)]
        if any(identity.type == "certificate" for identity in deleted):
            from lxauth.migration.running import commit_migrations

            return commit_migrations(self.session, preview, force)
        return commit(self._session_of(preview), preview, force)

    def enforce(self, planned: Preview | Plan, force: bool = False) -> None:
        """Raise the `GuardError` that `commit` or `apply` would raise for a preview or a plan. Nothing is changed."""
        if isinstance(planned, Preview):
            enforce(planned, force)
        elif failures := planned.failures:
            lines = [
                f"{failure.place}: `{failure.text}`, but it would be {failure.explanation.decision.verdict}"
                for failure in failures
            ]
            message = f"{counted(len(failures), 'expectation')} of the policy would fail"
            raise GuardError(message, "nothing was changed", lines)
        else:
            enforce(planned.preview, force)

    def require_live(self, hint: str = "", preview: Preview | None = None) -> None:
        """Raise unless the source is a live server. A `preview` may be for the server that a pasted command names."""
        session = self._session_of(preview) if preview else self.session
        require_live(session, hint)

    def _session_of(self, preview: Preview) -> Session:
        """Return the session of the server that a preview was made for."""
        return self.session.for_remote(preview.before.remote)

    def plan(self, policy: str | Path | Policy, prune: bool = False, skip_missing: bool = False) -> Plan:
        """Return the plan of changes that would make the server match a policy. Nothing is changed.

        `policy` is the path of a file or a folder, or what `load_policy` returned.
        """
        from lxauth.policy.contents import Policy
        from lxauth.policy.file import load_policy
        from lxauth.policy.plan import plan

        if not isinstance(policy, str | PathLike | Policy):
            raise UsageError("`plan` takes the path of a policy file", "save the policy as YAML or JSON first")
        loaded = policy if isinstance(policy, Policy) else load_policy(policy)
        if not loaded.groups:
            loaded.raise_problems()
        needs = GRANTABLE_ENTITIES
        if loaded.boundaries:
            needs |= ALL_PATHS
        try:
            planned = self.session.ask(needs, lambda context: plan(context, loaded, prune, skip_missing))
        except ServerError:  # The file's own faults need no server.
            loaded.raise_problems()
            raise
        except FileError as error:  # A name that is missing may mean that this is the wrong server.
            details = [*error.details, f"the names were looked up on {self.session.source.description}"]
            raise FileError(error.message, error.hint, details) from None
        labelled = planned.preview._replace(source=self.session.source.description)
        return planned._replace(preview=labelled)

    def apply(
        self, plan: Plan, force: bool = False, report: Callable[[Sequence[Change]], None] = lambda _: None
    ) -> list[Written]:
        """Make the changes of a plan on the server, and return what was written. `report` is told of each write.

        It stops at the first object that is no longer as the plan saw it. Planning again then finishes the job.
        """
        self.enforce(plan, force)

        def replan(context: Context) -> Preview:
            """Plan again on the server as it is now, and return the new preview. Raise if an expectation fails."""
            new_plan = plan.again(context) if plan.again else plan
            if new_plan.failures:
                self.enforce(new_plan)
            return new_plan.preview

        return commit(self.session, plan.preview, force, True, report, replan if plan.again else None)

    def grant(
        self,
        group: str,
        about: Words = (),
        with_views: bool = True,
        *,
        script: str | Path | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> Preview:
        """Preview giving a group some entitlements, or all that an `lxc` command, a request or a script needs.

        `about` is `TYPE [NAME] ENTITLEMENT[,...] [key=value ...]`, the command or the request. `script` is a path, and
        `variables` are the script's.
        """
        asked = read_about(about, script, variables)
        admin = Admin(self.session.for_question(asked))
        return admin._preview(grants.grant, group, asked, with_views)

    def revoke(self, group: str, about: Words) -> Preview:
        """Preview taking entitlements from a group. The words may also name a grant on a type unknown to lxauth."""
        words = as_words(about)
        try:
            phrase = parse_phrase(words)
        except UsageError as error:
            return self._preview(revocations.revoke_unknown_type, group, words, error)
        return self._preview(revocations.revoke, group, phrase)

    def create_group(self, name: str, description: str = "") -> Preview:
        """Preview creating a group."""
        return self._preview(groups.create_group, name, description, needs=_NO_ENTITIES)

    def rename_group(self, name: str, new_name: str) -> Preview:
        """Preview renaming a group."""
        return self._preview(groups.rename_group, name, new_name, needs=_NO_ENTITIES)

    def delete_group(self, name: str) -> Preview:
        """Preview deleting a group."""
        return self._preview(groups.delete_group, name)

    def create_idp_group(self, name: str) -> Preview:
        """Preview creating an IdP group."""
        return self._preview(groups.create_idp_group, name, needs=_NO_ENTITIES)

    def rename_idp_group(self, name: str, new_name: str) -> Preview:
        """Preview renaming an IdP group."""
        return self._preview(groups.rename_idp_group, name, new_name)

    def delete_idp_group(self, name: str) -> Preview:
        """Preview deleting an IdP group."""
        return self._preview(groups.delete_idp_group, name)

    def set_mapping(self, idp_group: str, group: str, mapped: bool = True) -> Preview:
        """Preview mapping an IdP group to a group or, if `mapped` is false, removing that mapping."""
        return self._preview(groups.set_mapping, idp_group, group, mapped)

    def create_identity(self, name: str, groups: Sequence[str] = (), certificate: str | None = None) -> Preview:
        """Preview creating an identity in some groups. `name` is `TYPE/NAME`, and `certificate` is PEM text."""
        parsed = None if certificate is None else parse_certificate(certificate, "the text given")
        return self._preview(identities.create_identity, name, groups, parsed)

    def delete_identity(self, name: str) -> Preview:
        """Preview deleting an identity."""
        return self._preview(identities.delete_identity, name)

    def set_membership(self, identity: str, group: str, member: bool = True) -> Preview:
        """Preview adding an identity to a group or, if `member` is false, taking it out."""
        return self._preview(identities.set_membership, identity, group, member)

    def issue_token(self, identity: str, expiry: str = "") -> Preview:
        """Preview issuing a new token for a bearer identity."""
        return self._preview(identities.issue_token, identity, expiry)

    def revoke_token(self, identity: str) -> Preview:
        """Preview revoking a bearer identity's token."""
        return self._preview(identities.revoke_token, identity)

    def end_session(self, id: str) -> Preview:
        """Preview ending the OIDC session with this UUID. If there is no such session, the preview has no change."""
        directory = Directory(self.session)
        if record := directory.find_oidc_session(id):
            note = "a client whose access token is still valid just gets a new session"
            proposal = Proposal([EndSession(record["uuid"], record["email"])], [note])
        elif gaps := directory.gaps("identity"):
            raise UnknownName(f"lxauth cannot see any session `{id}`", gaps[0])
        else:
            proposal = groups.nothing_to_remove(f"no session `{id}`")
        return self._preview(lambda _: proposal, needs=_NO_ENTITIES)

    def migrate_certificate(self, name: str, group: str | None = None) -> Preview:
        """Preview turning a certificate of the trust store into a fine-grained identity. `group` names a new group."""
        return self.migrate_certificates([name], group)

    def migrate_certificates(
        self, names: Sequence[str] | None, group: str | None = None, into: str | None = None
    ) -> Preview:
        """Preview turning certificates of the trust store into fine-grained identities.

        None for `names` stands for every client certificate. `group` names a new group, and `into` an existing group.
        """
        from lxauth.migration.proposal import propose_migrations

        if isinstance(names, str):
            names = [names]
        return self._preview(propose_migrations, names, group, into)

    def unfinished_migrations(self) -> list[str]:
        """Return the names of the certificates whose migration an earlier run left unfinished."""
        from lxauth.migration.running import unfinished_names

        return unfinished_names(self.session)

    def recover_migrations(self, restore: bool = False) -> list[Recovery]:
        """Finish or undo the migrations that an earlier run left unfinished, at once and with no preview.

        With `restore`, it also puts back a certificate that somebody else may have removed.
        """
        from lxauth.migration.running import recover_unfinished

        return recover_unfinished(self.session, restore)

    def edit(self, type: str, name: str, text: str, label: str = "the YAML", shown: str | None = None) -> Preview:
        """Preview making a `group`, `identity` or `identity_provider_group` what the YAML in `text` says.

        With `shown`, the YAML from which the edit began, only what differs from that is changed.
        """
        from lxauth.text.documents import load_document
        from lxauth.writes.proposals import documents, edits
        from lxauth.writes.proposals.edits import require_edit_still_applies

        directory = Directory(self.session)
        editable: dict[str, tuple[documents.Shape, Callable[..., Proposal], Callable[[str], Record]]] = {
            "group": (documents.GROUP, edits.edit_group, directory.group),
            "identity": (documents.IDENTITY, edits.edit_identity, directory.identity),
            "identity_provider_group": (documents.IDP_GROUP, edits.edit_idp_group, directory.idp_group),
        }
        if type_named(type) not in editable:
            raise UsageError(f"type `{type}` cannot be edited", "use `group`, `identity` or `idp-group`")
        shape, propose, read_record = editable[type_named(type)]
        document = documents.read_document(text, label, shape)
        if shown is not None:
            self.session.invalidate()
            original = documents.read_document(shown, label, shape)
            current = read_record(name)
            require_edit_still_applies(load_document(shown, label), document, current)
            document = documents.merge_edit(original, document, current)
        return self._preview(lambda context: groups.with_removals_first(context, propose(context, name, document)))

    def token_in(self, written: Sequence[Written]) -> tuple[str, str] | None:
        """Return the identity's identifier and the join or bearer token that a commit made, or None if it made none.

        LXD never gives that token again.
        """
        from lxauth.lxd.single_requests import bearer_token, join_token

        for step in written:
            change = step.changes[0]
            if step.reply and isinstance(change, IssueToken):
                return change.identity.key[-1], bearer_token(step.reply)
            if step.reply and isinstance(change, CreateIdentity) and change.kind.pending:
                return join_token(step.reply)
        return None

    def _preview(
        self, propose: Callable[..., Proposal], *arguments: object, needs: Needs = GRANTABLE_ENTITIES
    ) -> Preview:
        """Call `propose` with the context and the arguments, and return the preview of the changes that it proposes."""

        def question(context: Context) -> Preview:
            """Make the proposal and preview it. A server without groups is an error."""
            context.state.server.require(Feature.GROUPS)
            return preview(context, propose(context, *arguments))

        previewed = self.session.ask(self.session.with_path_facts(needs), question)
        return previewed._replace(source=self.session.source.description)
