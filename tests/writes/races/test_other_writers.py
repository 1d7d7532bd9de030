"""Another writer's change before each request of each write.

Success means that the promised access holds. However it ends, nobody keeps a gain that the preview did not show.
"""

import json
import random
from functools import cache
from typing import NamedTuple

import pytest

import lxauth
from tests.fake.lxd import FakeLxd
from tests.support.remotes import socket_environ
from tests.writes.races.site import PEMS, Other, access, is_write, state_of

POLICY = """\
groups:
  bosses: {permissions: server admin, members: tls/boss}
  g: {permissions: [project web can_view, instance safe can_view project=web], members: [tls/u], idp_groups: staff}
  fresh: {permissions: [instance box can_edit project=web], members: [tls/u, tls/other], idp_groups: [staff, crew]}
  vip: {permissions: project vault operator}
"""
EDITED_GROUP = {
    "permissions": [{"entity_type": "project", "url": "/1.0/projects/web", "entitlement": "viewer"}],
    "identities": {"tls": ["u", "other"]},
}
ON_GROUPS = ("rename_group", "delete_group", "recreate_group", "swap_group", "grant_more", "revoke_all", "add_member")
ON_IDENTITIES = ("delete_identity", "replace_certificate", "recreate_identity", "promote", "demote")
ON_IDP_GROUPS = ("rename_idp_group", "delete_idp_group", "recreate_idp_group", "map_more")


def each(changes, name):
    return [(change, name) for change in changes]


G, H = [*each(ON_GROUPS, "g"), ("copy_group", "g")], each(ON_GROUPS, "h")
U, STAFF = each(ON_IDENTITIES, "u"), each(ON_IDP_GROUPS, "staff")
BOX = [("rename_instance", "moved"), ("delete_instance", ""), ("replace_instance", ""), ("replace_instance", "moved")]


def bearer(name):
    return each(("delete_identity", "recreate_identity", "promote", "demote"), name)


def entry(name):
    return each(("delete_identity", "restrict", "replace_certificate"), name)


WRITES = {
    "grant": (lambda admin: admin.grant("g", "instance box can_edit project=web"), G + BOX),
    "grant subject": (
        lambda admin: admin.grant("tls/u", "instance box can_edit project=web"),
        U + BOX + each(ON_GROUPS, "personal-tls-u"),
    ),
    "revoke": (lambda admin: admin.revoke("g", "instance box can_exec project=web"), G + BOX),
    "group create": (lambda admin: admin.create_group("fresh"), [("create_group", "fresh")]),
    "group rename": (lambda admin: admin.rename_group("g", "fresh"), [*G, ("create_group", "fresh")]),
    "group delete": (lambda admin: admin.delete_group("g"), G),
    "group edit": (lambda admin: admin.edit("group", "g", json.dumps(EDITED_GROUP)), G + BOX + U),
    "join": (lambda admin: admin.set_membership("tls/u", "h"), H + U),
    "leave": (lambda admin: admin.set_membership("tls/u", "g", False), G + U),
    "identity create": (lambda admin: admin.create_identity("tls/new", ["g"], PEMS["new"]), G),
    "identity delete": (lambda admin: admin.delete_identity("tls/u"), G + U),
    "identity edit": (
        lambda admin: admin.edit(
            "identity", "tls/u", json.dumps({"groups": ["h"], "tls_certificate": PEMS["renewed"]})
        ),
        G + H + U,
    ),
    "token issue": (lambda admin: admin.issue_token("bearer/idle"), G + bearer("idle")),
    "token revoke": (lambda admin: admin.revoke_token("bearer/bot"), bearer("bot")),
    "idp-group create": (lambda admin: admin.create_idp_group("crew"), [("recreate_idp_group", "crew")]),
    "idp-group rename": (lambda admin: admin.rename_idp_group("staff", "crew"), G + STAFF),
    "idp-group delete": (lambda admin: admin.delete_idp_group("staff"), G + STAFF),
    "map": (lambda admin: admin.set_mapping("staff", "h"), H + STAFF),
    "unmap": (lambda admin: admin.set_mapping("staff", "g", False), G + STAFF),
    "migrate": (lambda admin: admin.migrate_certificate("root"), entry("root") + each(ON_GROUPS, "root")),
    "migrate into": (lambda admin: admin.migrate_certificates(["old", "root"], into="g"), G + entry("old")),
    "apply": (None, G + H + U + STAFF + BOX + each(ON_GROUPS, "fresh")),
}
WAYS = {"socket": ("6.9", "root"), "https": ("6.9", "tls/boss"), "https-5.21": ("5.21.7", "tls/boss")}
SAMPLE = 6


class Run(NamedTuple):
    is_success: bool
    requests: int
    previewed_by: int
    """How many requests the preview took."""
    start: set
    gained: set
    """Through lxauth's requests."""
    end: set
    written: set
    """The access just after lxauth's last write."""
    is_late: bool
    """The other writer came after that."""
    namesakes: dict


class Raced(FakeLxd):
    def __init__(self, way, change, at):
        super().__init__(state_of(WAYS[way][0]), WAYS[way][1])
        self.other, self._change, self._at = Other(self.contents), change, at
        self.start = self.written = access(self.contents)
        self.gained, self._taken, self.is_late = set(), set(), False

    def meddle(self):
        getattr(self.other, self._change[0])(self._change[1])

    def handle_request(self, request):
        if len(self.requests) == self._at:
            self.meddle()
            self.start, self.is_late = access(self.contents) if not self._at else self.start, bool(self._at)
        if not is_write(request):
            return super().handle_request(request)
        before, response = access(self.contents), super().handle_request(request)
        self.written, self.is_late = access(self.contents), False
        self._taken |= before - self.written
        self.gained |= self.written - before - self._taken
        return response


@pytest.fixture
def race(tmp_path):
    environ = socket_environ(tmp_path) | {"HOME": str(tmp_path)}
    (tmp_path / "policy.yaml").write_text(POLICY)

    @cache
    def run(write, way, change=None, at=-1):
        lxd, previewed_by, is_success = Raced(way, change, at), 10**6, True
        with lxauth.connect(environ=environ, transport=lxd, warn=lambda _: None) as inspector:
            admin, prepare = inspector.admin, WRITES[write][0]
            try:
                planned = prepare(admin) if prepare else admin.plan(tmp_path / "policy.yaml", prune=True)
                previewed_by = len(lxd.requests)
                admin.commit(planned) if prepare else admin.apply(planned)
            except lxauth.LxauthError:
                is_success = False
        facts = lxd.start, lxd.gained, access(lxd.contents), lxd.written, lxd.is_late, lxd.other.namesakes
        return Run(is_success, len(lxd.requests), previewed_by, *facts)

    return run


def faults(raced, alone, theirs, has_ids, is_migration):
    """`alone` had nobody in its way, and so did what its preview showed. `theirs` is the access without lxauth."""

    def as_named(rights):  # The public API does not tell an instance from one that took its name.
        return rights if has_ids else rights | {(who, what, raced.namesakes.get(on, on)) for who, what, on in rights}

    gains, losses = alone.end - alone.start, alone.start - alone.end
    kept = (raced.gained & raced.end) - theirs
    # A new route to an old right is shown too, and outlasts the old route. A migration must keep a restriction.
    shown = gains if is_migration else alone.end
    found = [("unshown", one) for one in kept if as_named({one}).isdisjoint(shown)]
    if raced.is_success:
        ends = [raced.end, raced.written] if raced.is_late else [raced.end]
        broken = [
            [*(("missing", one) for one in gains - as_named(end)), *(("kept", one) for one in losses & end)]
            for end in ends
        ]
        found += min(broken, key=len)
    return found


@pytest.mark.parametrize(
    ("write", "way"), [(write, way) for write in WRITES for way in WAYS if "token" not in write or "5.21" not in way]
)
def test_a_write_is_true_to_its_preview(race, write, way, request):
    alone = race(write, way)
    assert alone.is_success
    cases = [(change, at) for change in WRITES[write][1] for at in range(alone.requests)]
    if not request.config.getoption("--thorough"):
        cases = random.Random(f"{write} {way}").sample(cases, min(SAMPLE, len(cases)))
    found = {}
    for change, at in cases:
        raced = race(write, way, change, at)
        theirs = Raced(way, change, 0)
        theirs.meddle()
        previews = [alone, race(write, way, change, 0)] if at < raced.previewed_by else [alone]
        facts = access(theirs.contents), way == "socket", write.startswith("migrate")
        wrong = min((faults(raced, one, *facts) for one in previews), key=len)
        if (write, way) == ("token issue", "https"):  # LXD does not say who has a token, so no gain is promised.
            wrong = [one for one in wrong if one[0] != "missing"]
        if wrong:
            found[change, at] = wrong
    assert not found, "\n".join(f"{case}: {wrong}" for case, wrong in found.items())
