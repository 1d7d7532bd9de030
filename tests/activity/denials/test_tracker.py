"""Guards and probes, and what the tracker makes of events that come late, out of order or in parallel."""

import random
from collections import Counter

import pytest

from lxauth.activity.events.entries import Changed, RequestLine, entry_of
from lxauth.activity.events.facts import Denied, Used
from lxauth.activity.events.roles import Role, failure_role
from lxauth.activity.events.tracker import Tracker
from tests.support.logs import Script

ANA, DB, BR0 = "oidc/ana@example.com", "/1.0/instances/db?project=web", "/1.0/networks/br0?project=default"
REAL, POSSIBLE, NOISE = "real", "possible", "noise"
RULE = [
    ("DELETE /1.0/instances/db", "", f"can_delete {DB}", REAL),
    ("POST /1.0/instances", "web", "can_view /1.0/instances/source?project=lab", REAL),
    ("GET /1.0/instances/db/state", "web", f"can_view {DB}", REAL),
    ("GET /1.0/instances/db/snapshots", "web", f"can_view {DB}", REAL),
    ("GET /1.0/instances/db/files", "web", f"can_access_files {DB}", REAL),
    ("GET /1.0/instances/db/logs/exec-output/1", "web", f"can_exec {DB}", REAL),
    ("GET /1.0/instances/db", "web", f"can_exec {DB}", NOISE),
    ("GET /1.0/instances", "web", "can_view /1.0/projects/web", REAL),
    ("GET /1.0/projects/web", "", "can_view /1.0/projects/web", REAL),
    ("GET /1.0/projects", "", "can_view /1.0/projects/default", NOISE),
    ("GET /1.0/projects/web", "", f"can_view {DB}", NOISE),
    ("GET /1.0/cluster/groups/default", "", "can_view /1.0/projects/default", NOISE),
    ("GET /1.0/networks/br0", "web", f"can_view {BR0}", REAL),
    ("GET /1.0/networks/uplink", "", f"can_view {BR0}", NOISE),
    ("GET /1.0/networks/br0", "", f"can_edit {BR0}", NOISE),
    ("GET /1.0/networks", "", "can_view_unmanaged_networks /1.0", NOISE),
    ("GET /1.0/images/ab", "", "can_view /1.0/images/abcd?project=default", REAL),
    ("GET /1.0/images/aliases/a/b", "", "can_view /1.0/images/aliases/a%2Fb?project=default", POSSIBLE),
    ("GET /1.0/auth/identities/tls/old", "", "can_view /1.0/certificates/abcd", REAL),
    ("GET /1.0/events", "web", "can_view_events /1.0", NOISE),
    ("GET /1.0/events", "web", "can_view /1.0/projects/web", POSSIBLE),
    ("GET /1.0/operations", "web", "can_view_operations /1.0", NOISE),
    ("GET /1.0/operations/1", "", "can_view_operations /1.0", REAL),
    ("GET /1.0/metrics", "", "can_view_metrics /1.0", REAL),
    ("GET /1.0/metrics", "web", "can_view_metrics /1.0", NOISE),
    ("GET /1.0/metrics", "web", "can_view_metrics /1.0/projects/web", REAL),
    ("GET /1.0/metrics", None, "can_view_metrics /1.0", POSSIBLE),
    ("GET /1.0/resources", "", "can_view_resources /1.0", REAL),
    ("GET /1.0", "", "can_view_resources /1.0", NOISE),
    ("GET /1.0/gadgets/g", "", "can_view /1.0/gadgets/g", POSSIBLE),
]


@pytest.mark.parametrize(("request_line", "project", "check", "expected"), RULE)
def test_a_denial_is_real_only_if_its_check_guards_the_request(request_line, project, check, expected):
    role = failure_role(RequestLine(*request_line.split(), project), *check.split())
    assert {Role.GUARD: REAL, Role.FALLIBLE_GUARD: POSSIBLE}.get(role, NOISE) == expected


def facts_of(events, kind):
    tracker = Tracker()
    facts = [fact for entry in filter(None, map(entry_of, events)) for fact in tracker.add(entry)]
    return [fact for fact in facts + tracker.flush() if isinstance(fact, kind)]


def refusals(events):
    return Counter((one.entitlement, one.request, one.certain) for one in facts_of(events, Denied))


def uses(events):
    return {(one.entitlement, one.url or f"{one.type} in {one.project or 'all'}") for one in facts_of(events, Used)}


def as_administrator(script, line, *checks):
    script.request(ANA, "GET /1.0", "+can_edit /1.0")
    if not line.startswith("GET"):
        script.request(ANA, "GET /1.0/events", "*can_view_events project", "+can_view_operations /1.0")
    script.request(ANA, line, *checks).request(ANA, "GET /1.0/operations/1")
    script.time += 1
    return script


def test_an_administrators_probes_are_no_use_but_lists_and_configuration_are():
    script = Script()
    for _ in range(3):
        as_administrator(script, "DELETE /1.0/instances/db?project=web", f"+can_delete {DB}")
    as_administrator(script, "GET /1.0/instances/db?project=web&with-access-entitlements=can_exec", f"+can_exec {DB}")
    as_administrator(script, "GET /1.0/profiles?project=web", "*can_view profile")
    as_administrator(script, "GET /1.0/networks/br0", f"+can_edit {BR0}", "*can_view instance")
    expected = {("can_delete", DB), ("can_view", "profile in web"), ("can_edit", BR0), ("can_view", "instance in all")}
    assert uses(script.events) == expected
    assert ("can_edit", "/1.0") in uses(as_administrator(script, "PUT /1.0", "+can_edit /1.0").events)


def test_a_stream_with_no_write_after_it_is_a_use():
    events = Script().request(ANA, "GET /1.0/events", "*can_view_events project", "+can_view_events /1.0").events
    assert uses(events) == {("can_view_events", "project in all"), ("can_view_events", "/1.0")}


def test_a_check_with_no_request_is_a_use_and_a_failed_one_is_none():
    assert uses(Script().request(ANA, "GET /1.0", f"+can_edit {DB}").events[1:]) == {("can_edit", DB)}
    assert uses(Script().request(ANA, "PUT /1.0/instances/db?project=web", f"-can_edit {DB}").events) == set()


@pytest.mark.parametrize("has_security", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_parallel_requests_that_arrive_out_of_order(has_security, seed):
    rng, script = random.Random(seed), Script(has_security)
    kinds = [
        ("GET /1.0", "-can_edit /1.0"),
        ("PUT /1.0", "-can_edit /1.0"),
        ("GET /1.0/networks/br0", f"+can_view {BR0}", f"-can_edit {BR0}"),
        ("PUT /1.0/networks/br0", f"-can_edit {BR0}"),
        ("POST /1.0/instances/db/exec?project=web", f"+can_exec {DB}"),
    ]
    sent, start = rng.choices(kinds, k=60), script.time
    for kind in sent:
        script.time = start + rng.uniform(0, 0.2)
        script.request(ANA, *kind)
    events = rng.sample(script.events, len(script.events))
    assert refusals(events) == Counter(("can_edit", line, True) for line, *_ in sent if line.startswith("PUT"))
    assert uses(events) == {("can_view", BR0), ("can_exec", DB)}


@pytest.mark.parametrize("has_security", [True, False])
@pytest.mark.parametrize("check", ["can_edit /1.0", f"can_edit {BR0}"])
def test_a_check_that_takes_longer_than_entries_are_held(has_security, check):
    line = f"PUT {check.split()[1].partition('?')[0]}"
    script = Script(has_security).request(ANA, line, f"-{check}")
    first, script.time = script.events[:2], script.time + 4
    script.request("unix/root", "GET /1.0").request(ANA, line, f"-{check}")
    start = max(index for index, one in enumerate(script.events) if one["metadata"].get("context", {}).get("method"))
    assert refusals([*first, script.events[start - 1], *script.events[start + 2 :]]) == {("can_edit", line, True): 1}


def test_a_write_that_passed_does_not_explain_a_probe_after_the_right_is_revoked():
    script = Script(has_security=False).request(ANA, "PUT /1.0/networks/br0", f"+can_edit {BR0}")
    script.time += 3
    assert not refusals(script.request(ANA, "GET /1.0/networks/br0", f"-can_edit {BR0}").events)


@pytest.mark.parametrize("has_security", [True, False])
def test_lxc_init_may_be_refused_a_look_at_what_it_made(has_security):
    look = ("GET /1.0/instances/db?project=web", f"-can_view {DB}")
    script = Script(has_security).command(
        ANA, "POST /1.0/instances?project=web", "+can_create_instances /1.0/projects/web"
    )
    script.request(ANA, *look).command(ANA, *look)
    assert [one.certain for one in facts_of(script.events, Denied)] == [False, True]


def test_without_security_events_two_doubtful_cases_are_only_possible():
    script, certificate = Script(has_security=False), "/1.0/certificates/abcd"
    script.request(ANA, f"PUT {certificate}", f"-can_edit {certificate}")
    for _ in range(2):
        script.request(ANA, "GET /1.0/instances/db?project=web", f"+can_view {DB}")
    for _ in range(2):
        script.request(ANA, "GET /1.0/profiles/default?project=web", f"-can_view {DB}")
    assert {one.certain for one in facts_of(script.events, Denied)} == {False}


def test_a_guard_in_one_project_does_not_explain_a_probe_in_another():
    script, other = Script(has_security=False), "/1.0/networks/br0?project=lab"
    script.request(ANA, "PUT /1.0/networks/br0", f"+can_edit {BR0}").request(
        ANA, "GET /1.0/networks/br0?project=lab", f"-can_edit {other}"
    )
    assert not refusals(script.events)


def test_renewing_ones_own_certificate_is_only_possible():
    own = "/1.0/auth/identities/tls/abcd"
    for caller, certain in (("tls/abcd", False), ("tls/other", True)):
        events = Script().request(caller, f"PATCH {own}", f"-can_edit {own}").events
        assert refusals(events) == {("can_edit", f"PATCH {own}", certain): 1}


def test_members_whose_clocks_differ_and_a_forwarded_request():
    ahead, behind = Script(member="a"), Script(member="b", start=1_700_000_000)
    for script in (ahead, behind):
        script.request(ANA, "DELETE /1.0/instances/db?project=web", f"-can_delete {DB}")
        script.request(ANA, "GET /1.0?target=b", "+can_edit /1.0")
    behind.events[-2]["metadata"]["context"] |= {"protocol": "cluster", "username": ""}
    events = [event for pair in zip(ahead.events, behind.events, strict=True) for event in pair]
    assert refusals(events) == {("can_delete", "DELETE /1.0/instances/db", True): 2}
    assert uses(events) == {("can_edit", "/1.0")}  # Nothing follows, so the caller came for the settings.


def test_a_change_with_two_events_is_one_and_one_with_only_a_security_event_is_kept():
    script, who = Script(), {"requestor": {"protocol": "unix", "username": "root"}}
    renaming = {"request_method": "POST", "request_path": "/1.0/auth/groups/old one", **who}
    script.emit("security", {"name": "authz_admin:group_edit:new", **renaming})
    renamed = {"action": "auth-group-renamed", "source": "/1.0/auth/groups/new", "context": {"old_name": "old one"}}
    script.emit("lifecycle", renamed | who)
    script.emit("security", {"name": "authz_admin:idp_group_edit:a:b", **renaming})
    assert [(one.action, one.url, one.old_name) for one in facts_of(script.events, Changed)] == [
        ("renamed", "/1.0/auth/groups/new", "old one"),
        ("renamed", "/1.0/auth/identity-provider-groups/a:b", "old one"),
    ]


def test_an_idle_stream_gives_its_facts_after_a_while():
    now = [0.0]
    tracker = Tracker(lambda: now[0], only_denials=True)
    events = Script().request(ANA, "PUT /1.0", "-can_edit /1.0").events
    assert [fact for event in events for fact in tracker.add(entry_of(event))] + tracker.tick() == []
    now[0] = 3
    assert [fact.request for fact in tracker.tick()] == ["PUT /1.0"]
