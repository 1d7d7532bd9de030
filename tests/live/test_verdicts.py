"""A real daemon is asked as each caller, and lxauth must say the same by every way of reading it."""

import os

import pytest

import lxauth
from lxauth.state.address import parse_url
from lxauth.state.needs import Needs
from tests.support.live import live_world, needs_lxd
from tests.support.truth import with_token

pytestmark = needs_lxd
SEEDS = os.environ.get("LXAUTH_TEST_SEEDS", "41").split(",")
SOURCES = ["socket", "certificate", "fine-grained", "snapshot"]


@pytest.fixture(scope="module", params=SEEDS)
def site(request):
    from tests.lab import oracle
    from tests.lab.entities import askable

    with live_world(request.param) as (lxd, access):
        access.group("owners", "server admin")
        access.tls("owner", "owners")
        entities = askable(lxd)
        decisions = [one for caller in access.callers.values() for one in oracle.decisions(lxd, caller, entities)]
        carriers = {entity: [] for entity, _ in oracle.used_by(lxd.root, entities)}
        lists = {}
        for caller in access.callers.values():
            with lxd.client(caller.credential) as client:
                lists[caller] = dict(oracle.used_by(client, carriers))
        yield lxd, access, decisions, carriers, lists


@pytest.fixture(params=SOURCES)
def inspector(request, site, tmp_path):
    lxd, access = site[:2]
    caller = {"certificate": "tls/inspector", "fine-grained": "tls/owner"}.get(request.param)
    with lxauth.connect(environ=lxd.remote_env(access.callers[caller].credential) if caller else lxd.env) as live:
        assert live.session.context(Needs()).state.server.ids == ("url" if caller else "database")
        if request.param == "snapshot":
            live.save_snapshot(tmp_path / "snapshot.json")
        yield lxauth.open_snapshot(tmp_path / "snapshot.json") if request.param == "snapshot" else live


def test_every_verdict_is_the_daemons(site, inspector):
    decisions = site[2]
    outcomes = inspector.check_many([with_token(one.question) for one in decisions], notes=False)
    pairs = zip(decisions, outcomes, strict=True)
    assert [
        (one, got) for one, got in pairs if getattr(got, "verdict", None) != ("allowed" if one.allowed else "denied")
    ] == []
    assert 0 < sum(one.allowed for one in decisions) < len(decisions)


def test_every_used_by_list_is_the_daemons(site, inspector):
    carriers, lists = site[3:]
    for caller, seen in lists.items():
        claim = "" if caller.idp_groups is None else f" idp_groups={','.join(caller.idp_groups)}"
        for carrier in carriers:
            (usage,) = inspector.used_by(carrier.words("") + claim, caller.subject).usages
            shown = sorted(use.entity.address for use in usage.used_by if use.visible) if usage.visible else None
            assert shown == (sorted(map(parse_url, seen[carrier])) if carrier in seen else None), (
                caller.subject,
                carrier,
            )
