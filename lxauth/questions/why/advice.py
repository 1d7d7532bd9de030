"""What would help a denied subject where no grant can."""

from collections.abc import Iterator

from lxauth.access.actions import met, passes
from lxauth.access.actor import Actor
from lxauth.access.context import Context, Question
from lxauth.access.notes import failure_note
from lxauth.access.verdict import DENIED
from lxauth.actions.commands import setting_commands
from lxauth.simulation.requirements import Requirement, Setting
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.features import Feature
from lxauth.state.principals import Identity, Power
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import on_remote


def advice(context: Context, question: Question) -> Iterator[str]:
    actor, action = question
    label = actor.subject.label
    if actor.login_refusal.kind is NoteKind.CHECK_LIMIT:
        yield f"no grant can help; leave it at most {MOST_GROUPS} groups, with names of an ordinary length"
        return
    if actor.login_refusal and actor.principal:
        yield _renewal(context.state.identities[actor.principal.user], label, context.remote)
        return
    unmet = [one for one in action.requirements if met(context, actor, one) is DENIED]
    if actor.power is Power.GROUPS and any(failure_note(context, actor.power, one) for one in unmet):
        yield "no grant can help; rename it over the unix socket or with an unrestricted certificate"
        return
    blocking = [one for one in action.obstacles if passes(context, actor, one) is DENIED]
    hiding = list(_showing_networks(context, unmet))
    lacks_grant = hiding and actor.power is Power.GROUPS and any(_is_ungranted(context, actor, one) for one in unmet)
    for command in setting_commands(hiding, context.remote):
        if lacks_grant:
            yield f"it needs a grant and a setting; change the setting, then ask again for the grant: {command}"
        else:
            yield f"no grant can help; change the project's setting: {command}"
    for setting in (one.setting for one in blocking if one.setting and one.setting.lifted is None):
        yield f"ask for less, or change {setting.key} of project {setting.project}: no grant lifts that"
    is_about_caller = any(not one.setting and (one.powers or one.unless) for one in blocking)
    if not is_about_caller and (hiding or not unmet):
        return
    if actor.power is Power.PROJECTS and context.state.server.has(Feature.GROUPS):
        name = on_remote(context.remote, label.removeprefix("tls/"))
        migrate = shell_words(["lxauth", "certificate", "migrate", name])
        yield f"no restricted certificate can hold this; make it a fine-grained identity, and grant it: {migrate}"
    elif actor.power is not Power.GROUPS:
        yield "no certificate of this kind can hold this; use another identity"
    elif not blocking:
        yield "LXD would refuse every change to these groups; use a new group"


def _is_ungranted(context: Context, actor: Actor, need: Requirement) -> bool:
    authorizer, principal = context.authorizer, actor.principal
    if principal is None:
        return False
    return not authorizer.granted(actor, principal, need.target, need.entitlement, authorizer.engine.check)


def _renewal(identity: Identity, label: str, remote: str) -> str:
    if identity.kind.pending and identity.kind.method == "tls":
        return "use its join token with `lxc remote add`; if that is lost, delete the identity and create it again"
    if not identity.certificate:
        return f"issue a new token: {shell_words(['lxauth', 'identity', 'token', 'issue', on_remote(remote, label)])}"
    if identity.kind.legacy:
        entry = on_remote(remote, identity.identifier[:12])
        return f"renew it: put a new certificate in with `lxc config trust edit {entry}`"
    edit = shell_words(["lxauth", "identity", "edit", on_remote(remote, label)])
    return f"renew it, by putting a new certificate in `tls_certificate`: {edit}"


def _showing_networks(context: Context, unmet: list[Requirement]) -> Iterator[Setting]:
    for target in (one.target for one in unmet if one.target.entity.type == "network"):
        key, _, value = (context.authorizer.hiding_setting(target) or "").partition("=")
        if key and target.project:
            lifted = "managed" if key == "restricted.devices.nic" else f"{value},{target.entity.name}"
            yield Setting(target.project.name, key, lifted)
