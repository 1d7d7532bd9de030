"""Advice for a denied subject whom no grant can help."""

from collections.abc import Iterator

from lxauth.access.actions import judge_obstacle, judge_requirement
from lxauth.access.actor import Actor
from lxauth.access.context import Context, Question
from lxauth.access.notes import failure_note
from lxauth.access.verdict import DENIED
from lxauth.actions.commands import setting_commands
from lxauth.simulation.requirements import Requirement, Setting
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.features import Feature
from lxauth.state.principals import Identity, RightsSource
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import on_remote


def advice_without_fix(context: Context, question: Question) -> Iterator[str]:
    """Yield what would help a denied question that has no fix, such as a new certificate or a changed setting."""
    actor, action = question
    label = actor.subject.label
    if actor.login_refusal.kind is NoteKind.CHECK_LIMIT:
        yield f"no grant can help; keep the identity in at most {MOST_GROUPS} groups, with names of an ordinary length"
        return
    if actor.login_refusal and actor.principal:
        yield _renewal_advice(context.state.identities[actor.principal.user], label, context.remote)
        return
    unmet = [need for need in action.requirements if judge_requirement(context, actor, need) is DENIED]
    if actor.power is RightsSource.GROUPS and any(failure_note(context, actor.power, need) for need in unmet):
        yield "no grant can help; rename what the note names, over the unix socket or with an unrestricted certificate"
        return

    blocking = [obstacle for obstacle in action.obstacles if judge_obstacle(context, actor, obstacle) is DENIED]
    network_settings = list(_settings_to_show_networks(context, unmet))
    lacks_grant = False
    if network_settings and actor.power is RightsSource.GROUPS:
        lacks_grant = any(_lacks_grant(context, actor, need) for need in unmet)
    for command in setting_commands(network_settings, context.remote):
        if lacks_grant:
            yield f"this needs a grant and a setting; change the setting, then ask again for the grant: {command}"
        else:
            yield f"no grant can help; change the project's setting: {command}"
    for obstacle in blocking:
        setting = obstacle.setting
        if setting and setting.needed_value is None:
            yield f"ask for less, or change {setting.key} of project {setting.project}: no grant lifts that"

    is_about_caller = any(not obstacle.setting and (obstacle.powers or obstacle.unless) for obstacle in blocking)
    if not is_about_caller and (network_settings or not unmet):
        return
    if actor.power is RightsSource.PROJECTS and context.state.server.has(Feature.GROUPS):
        name = on_remote(context.remote, label.removeprefix("tls/"))
        migrate = shell_words(["lxauth", "certificate", "migrate", name])
        yield f"no restricted certificate can hold this; make it a fine-grained identity, and grant it: {migrate}"
    elif actor.power is not RightsSource.GROUPS:
        yield "no certificate of this kind can hold this; use another identity"
    elif not blocking:
        yield "LXD would refuse every change to these groups; use a new group"


def _lacks_grant(context: Context, actor: Actor, need: Requirement) -> bool:
    """Return whether the actor's tuples fail to give the requirement, whatever else may stop it too."""
    authorizer, principal = context.authorizer, actor.principal
    if principal is None:
        return False
    return not authorizer.is_granted(actor, principal, need.target, need.entitlement, authorizer.engine.check)


def _renewal_advice(identity: Identity, label: str, remote: str) -> str:
    """Return how to give a working credential to an identity that cannot log in."""
    if identity.kind.pending and identity.kind.method == "tls":
        return "use its join token with `lxc remote add`; if that is lost, delete the identity and create it again"
    if not identity.certificate:
        return f"issue a new token: {shell_words(['lxauth', 'identity', 'token', 'issue', on_remote(remote, label)])}"
    if identity.kind.legacy:
        entry = on_remote(remote, identity.identifier[:12])
        return f"renew it: put a new certificate in with `lxc config trust edit {entry}`"
    edit = shell_words(["lxauth", "identity", "edit", on_remote(remote, label)])
    return f"renew it, by putting a new certificate in `tls_certificate`: {edit}"


def _settings_to_show_networks(context: Context, unmet: list[Requirement]) -> Iterator[Setting]:
    """Yield, for each needed network that a project hides, the setting and the value that would show it."""
    for need in unmet:
        target = need.target
        if target.entity.type != "network":
            continue
        key, _, value = (context.authorizer.hiding_setting(target) or "").partition("=")
        if key and target.project:
            lifted = "managed" if key == "restricted.devices.nic" else f"{value},{target.entity.name}"
            yield Setting(target.project.name, key, lifted)
