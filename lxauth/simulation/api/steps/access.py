"""What changing identities and certificates needs."""

from __future__ import annotations

from lxauth.simulation.api.call import THE_SERVER, Call
from lxauth.simulation.requirements import Obstacle
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import INITIAL_UI, Identity, RightsSource
from lxauth.state.target import Target
from lxauth.text.spelling import quoted_list


def _identity(call: Call) -> Identity | None:
    """Return the identity or certificate that the request is about, if it is in sight."""
    return call.state.identities.get(call.target.entity.ref)


def trust_token(call: Call) -> None:
    """If the body has a trust token or password, make the guard apply only in case that is not valid."""
    if call.body.text("trust_token") or call.body.text("password"):
        call.guard = call.requirement(THE_SERVER, "can_create_identities", "the token or password is not valid")


def link_identity(call: Call) -> None:
    """Require `can_create_identities` for a new cluster link that comes with an identity for the other cluster.

    A link in both directions does, and so does a one-way link that issues a token.
    """
    if call.request.unshown and not call.body.has("type") and call.has(Feature.LINK_IDENTITIES):
        call.need(THE_SERVER, "can_create_identities", "the link is bidirectional")
    elif call.body.text("type") not in ("unidirectional", "public") or _issues_token(call):
        call.need(THE_SERVER, "can_create_identities")


def _issues_token(call: Call) -> bool:
    """Return whether the request creates the end of a one-way cluster link that hands out the trust token."""
    return call.body.text("type") == "unidirectional" and not call.body.text("trust_token")


def initial_identity(call: Call) -> None:
    """Refuse to create the initial UI identity or its token, unless the caller is on the unix socket."""
    identity = _identity(call)
    is_initial = identity is not None and identity.kind.text == INITIAL_UI.text
    if call.body.text("type") == INITIAL_UI.text or is_initial:
        text = "LXD makes the initial UI identity and its token only over the unix socket"
        call.obstacles.append(Obstacle(text, powers=frozenset(RightsSource) - {RightsSource.ROOT}))
        call.obstacles.append(
            Obstacle(
                f"{text}, so an unrestricted certificate is not enough",
                certain=False,
                powers=frozenset({RightsSource.ROOT}),
            )
        )


def fine_grained_only(call: Call) -> None:
    """Refuse to change a certificate of the trust store through `/1.0/auth`."""
    if call.target.entity.type == "certificate":
        text = f"{call.target.entity} is in the trust store, which LXD does not change through `/1.0/auth`"
        call.obstacles.append(Obstacle(text, advice="use `lxc config trust`"))


def identity_update(call: Call) -> None:
    """Add what updating an identity needs: a view of its groups, and less for replacing one's own certificate.

    Older versions need no view, and silently drop the groups that the caller cannot view. That gets a note.
    """
    identity, groups = _identity(call), call.body.texts("groups")
    memberships = [call.state.groups[ref].entity for ref in identity.groups] if identity else []
    if call.request.method == "PATCH":
        keeps_groups = not groups
    else:
        keeps_groups = not call.body.has("groups") or sorted(groups) == sorted(group.name for group in memberships)
    if "/tls/" in call.endpoint.path and keeps_groups:
        if call.body.text("tls_certificate") or call.request.unshown:
            _exempt_own_certificate(call)
        elif call.request.method == "PATCH":  # LXD sees that there is nothing to do before it checks.
            call.guard = None
            return
    if call.has(Feature.UNSEEN_MEMBERSHIPS_KEPT):
        for group in memberships:
            call.need(Target(group, in_list=True), "can_view")
        if gap := call.state.gaps.get("group"):
            call.doubt(f"needs can_view on each group of the identity, and {gap}", THE_SERVER, "can_view_groups")
    else:
        _note_dropped(call, "membership of", memberships)


def mapping_update(call: Call) -> None:
    """Note that updating an IdP group drops its mappings to the groups that the caller cannot view."""
    if idp_group := call.state.idp_groups.get(call.target.entity.ref):
        _note_dropped(call, "mapping to", [call.state.groups[ref].entity for ref in idp_group.groups])


def _note_dropped(call: Call, relation: str, groups: list[Entity]) -> None:
    """Note that LXD silently drops a membership of, or mapping to, any of these groups that the caller cannot view.

    The request succeeds all the same, so the views are no requirement.
    """
    if groups:
        names = quoted_list(sorted(group.name for group in groups), "or")
        call.notes.append(
            f"LXD silently drops the {relation} group {names} from {call.target.entity} if the caller cannot view that "
            "group; grant can_view on it too"
        )


def certificate_update(call: Call) -> None:
    """Relax the guard on a certificate's update that changes neither its name nor its restrictions."""
    identity, body = _identity(call), call.body
    if identity is None:
        return
    projects = sorted(project.name for project in map(call.state.inventory.get, identity.projects) if project)
    changes = (
        body.has("name") and body.text("name") != identity.name,
        body.has("restricted") and body.flag("restricted") != identity.kind.power.has_projects,
        body.has("projects") and sorted(body.texts("projects")) != projects,
    )
    if any(changes):
        return
    if body.text("certificate") not in ("", identity.certificate) or call.has(Feature.IDLE_CERTIFICATE_UPDATE_CHECKED):
        _exempt_own_certificate(call)
    elif call.request.unshown:
        call.guard = call.requirement(call.target, "can_edit", "more than the caller's own certificate is changed")
    else:
        call.guard = None


def _exempt_own_certificate(call: Call) -> None:
    """Exempt a caller from the guard for replacing their own certificate. They may change nothing else."""
    if call.guard:
        call.guard = call.guard._replace(spares_itself=True)
    if call.request.unshown:
        call.need(call.target, "can_edit", "more than the caller's own certificate is changed")


def certificate_delete(call: Call) -> None:
    """Exempt a certificate from the guard for deleting itself, on a server that has groups."""
    if call.guard and call.has(Feature.GROUPS):
        call.guard = call.guard._replace(spares_itself=True)
