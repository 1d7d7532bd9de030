"""What LXD demands of a request, by the table of endpoints. tests/live/test_endpoints.py holds it against LXD."""

import re
from dataclasses import replace
from urllib.parse import parse_qsl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lxauth.errors import UnknownName, Unsupported, UsageError
from lxauth.simulation.api.endpoints import ENDPOINTS
from lxauth.simulation.api.handler import requirements_of_request
from lxauth.simulation.api.lookup import find_endpoint
from lxauth.simulation.api.request import Request
from lxauth.simulation.requirements import Listing
from lxauth.state.needs import Needs
from lxauth.text.notes import Note, NoteKind
from lxauth.words.placeholders import PLACEHOLDER
from tests.support.worlds import World

VOLUMES = "/1.0/storage-pools/slow/volumes/custom"
_SINCE_6_6 = {"auth_bearer_devlxd", "project_delete_operation", "project_replica_mode", "network_load_balancer_pool"}
_LACKS = {
    "5.21.7": _SINCE_6_6,
    "6.5": _SINCE_6_6 | {"projects_force_delete"},
    "5.0.9": _SINCE_6_6 | {"projects_force_delete", "access_management", "storage_buckets", "instances_rebuild"},
}


def world_of(version="6.9"):
    world = World(version)
    server = world.state.server
    return world.set(server=replace(server, extensions=server.extensions - _LACKS.get(version, set())))


def clustered(*members):
    """Everything is on the first member."""
    world = world_of().add("cluster_member", *members, project=None).add("cluster_group", "edge", project=None)
    for type in ("storage_volume", "storage_volume_snapshot"):
        world.shelve(type, [one._replace(location=members[0]) for one in world.state.inventory[type]])
    return world.set(server=replace(world.state.server, clustered=True))


def demands(world, line, body=None, **fields):
    method, url = line.split()
    path, _, query = url.partition("?")
    request = Request(method, path, dict(parse_qsl(query)), body or {}, **fields)
    return world.inspector.session.ask(Needs(), lambda context: requirements_of_request(context.names, request))


def needs(world, line, body=None, **fields):
    """Each requirement in words, with `?` after an unconfirmed one."""
    return [
        f"{one.target.entity.type} {one.target.entity.short_name} {one.entitlement}{'?' if one.unconfirmed else ''}"
        for one in demands(world, line, body, **fields).requirements
    ]


def verdict(world, subject, line, body=""):
    return world.inspector.check([subject, *line.split(), *filter(None, [body])]).verdict.name.lower()


def holder(*grants, version="6.9"):
    return world_of(version).group("probe", *grants).identity("probe", "probe")


def copy_of(source, **more):
    return {"name": "new", "source": {"type": "copy", "source": source, **more}}


def test_each_row_is_found_by_its_own_path_and_no_other_row_is():
    for endpoint in ENDPOINTS:
        assert find_endpoint(endpoint.method, re.sub("{.*?}", "x", endpoint.path)).endpoint is endpoint


@pytest.mark.parametrize(
    ("url", "path", "variables"),
    [
        ("/1.0/images/aliases/export", "/1.0/images/aliases/{image_alias}", {"image_alias": "export"}),
        ("/1.0/images/aliases/os/24.04", "/1.0/images/aliases/{image_alias}", {"image_alias": "os/24.04"}),
        ("/1.0/profiles/a%20b%2Fc?project=web", "/1.0/profiles/{profile}", {"profile": "a b/c"}),
        ("/1.0/instances/a/logs/exec-output", "/1.0/instances/{instance}/logs/exec-output", {"instance": "a"}),
    ],
)
def test_a_path_is_taken_apart(url, path, variables):
    match = find_endpoint("GET", url)
    assert (match.endpoint.path, match.variables) == (path, variables)


def test_a_row_tells_the_rights_that_refuse_from_those_that_only_shape_the_reply():
    assert find_endpoint("GET", "/1.0").endpoint.rights == set()
    assert find_endpoint("GET", "/1.0/networks/br0").endpoint.rights == {
        ("network", "can_view"),
        ("project", "can_view"),
    }
    assert ("instance_snapshot", "can_delete") in find_endpoint(
        "DELETE", "/1.0/instances/a/snapshots/b"
    ).endpoint.rights
    assert find_endpoint("GET", "/1.0/nothing") is None


@pytest.mark.parametrize(
    ("line", "error", "words"),
    [
        ("GET /1.0/instance/app/state", UsageError, "`/1.0/instances/app/state`"),
        ("GET /profiles", UsageError, "`/1.0/profiles`"),
        ("DELETE /1.0/instances/app/state", UsageError, "takes `GET` and `PUT`"),
        ("GET /internal/sql", UsageError, "unix socket"),
        ("GET /1.0/storage-pools/slow/volumes/costum/data", UsageError, "no volume type `costum`"),
        ("GET /1.0/containers/app", Unsupported, "removed in 6.7"),
        ("GET /1.0/networks/br0/load-balancer-pools/x/state", Unsupported, "6.9 has no"),
    ],
)
def test_what_lxd_does_not_have(line, error, words):
    with pytest.raises(error, match=re.escape(words)):
        demands(world_of(), line)


def test_an_older_server_has_other_endpoints():
    assert needs(world_of("5.21.7"), "GET /1.0/containers/app") == ["instance app can_view"]
    for version, line in (("5.21.7", "GET /1.0/replicators"), ("5.0.9", "GET /1.0/auth/groups")):
        with pytest.raises(Unsupported):
            demands(world_of(version), line)


@pytest.mark.parametrize("version", ["5.0.9", "5.21.7", "6.5", "6.9", "main"])
def test_every_requirement_can_be_granted_and_has_a_symptom(version):
    session, count = world_of(version).inspector.session, 0
    context = session.context(Needs())
    for endpoint in ENDPOINTS:
        path = re.sub("{.*?}", f"{PLACEHOLDER}x", endpoint.path.replace("{volume_type}", "custom"))
        for query in ({"project": "web", "type": "logging"}, {"all-projects": "true"}):
            try:
                found = requirements_of_request(context.names, Request(endpoint.method, path, query, unshown="?"))
            except Unsupported:
                continue
            for one in (*found.requirements, *filter(None, (obstacle.unless for obstacle in found.obstacles))):
                count += 1
                assert one.entitlement in context.model.grantable(one.target.entity.type), endpoint
                assert one.symptom.kind is NoteKind.NOT_FOUND or "Not Found" not in one.symptom, endpoint
                assert one.symptom
    assert count > 400


@pytest.mark.parametrize(
    ("line", "body", "near"),
    [
        ("GET /1.0/instances?project=wep", None, "web"),
        ("DELETE /1.0/instances/app/snapshots/mondy", None, "app/monday"),
        ("GET /1.0/storage-pools/slo/volumes", None, "slow"),
        (f"GET {VOLUMES}/dat/snapshots", None, "data"),
        ("POST /1.0/instances", copy_of("ap"), "app"),
        ("POST /1.0/instances", copy_of("app/mondy"), "app/monday"),
        ("POST /1.0/instances", {"source": {"type": "image", "alias": "bas"}}, "base"),
        ("POST /1.0/instances", {"profiles": ["larg"]}, "large"),
        ("POST /1.0/instances?target=node", None, "node1"),
        ("POST /1.0/instances?target=@edg", None, "edge"),
        ("PATCH /1.0/instances/app", {"devices": {"d": {"pool": "slow", "source": "dat"}, "gone": None}}, "data"),
        ("PATCH /1.0/instances/app", {"devices": {"eth0": {"network": "br00"}}}, "br0"),
        ("PUT /1.0/instances/app", {"restore": "mondy"}, "app/monday"),
        ("POST /1.0/instances/app", {"migration": True, "project": "vaul"}, "vault"),
        ("POST /1.0/images", {"source": {"type": "instance", "name": "ap"}}, "app"),
        (f"POST {VOLUMES}", {"source": {"type": "copy", "pool": "slow", "name": "dat"}}, "data"),
        (f"POST {VOLUMES}/data", {"pool": "fas"}, "fast"),
        ("PUT /1.0/auth/identities/tls/ci", {"groups": ["deplo"]}, "deploy"),
        ("PATCH /1.0/auth/groups/empty", {"permissions": [{"url": "/1.0/instances/ap?project=web"}]}, "app"),
    ],
)
def test_a_name_that_does_not_exist_is_an_error_with_the_nearest(line, body, near):
    with pytest.raises(UnknownName) as raised:
        demands(clustered("node1"), line, body)
    assert near in raised.value.near


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("DELETE /1.0/warnings/any", "server  can_edit"),
        ("PUT /1.0/networks/br0/forwards/192.0.2.1", "network br0 can_edit"),
        ("GET /1.0/network-zones/default.example.net/records/any", "network_zone default.example.net can_view"),
        ("GET /1.0/instances/app/logs/any.log", "instance app can_view"),
        ("GET /1.0/networks/eth0", "network eth0 can_view"),
        ("GET /1.0/instances/app/snapshots/monday", "instance app can_view"),
        ("DELETE /1.0/instances/app/snapshots/monday", "instance app can_manage_snapshots"),
        (f"POST {VOLUMES}/data/backups/weekly-default", "storage_volume data can_manage_backups"),
    ],
)
def test_a_part_is_guarded_by_its_owner(line, expected):
    assert needs(world_of(), line) == [expected]


def test_the_request_gives_the_symptom():
    symptom = Note('"Failed: Not Found"', NoteKind.NOT_FOUND)
    assert demands(world_of(), "GET /1.0/instances/app", symptom=symptom).requirements[0].symptom is symptom


def test_a_list_needs_the_project_view_and_is_filtered():
    world = world_of()
    found = demands(world, "GET /1.0/storage-pools/slow/volumes?project=web")
    assert found.listing == Listing("storage_volume", world.state.project("web"), "slow")
    assert demands(world, "GET /1.0/profiles?all-projects=true").listing == Listing("profile")
    assert needs(world, "GET /1.0/profiles?project=web") == ["project web can_view"]


@pytest.mark.parametrize(
    ("subject", "line", "by_version"),
    [
        ("tls/stray", "GET /1.0/profiles?project=web", {"6.5": "allowed", "5.21.7": "denied", "6.9": "denied"}),
        ("tls/old-lab", "GET /1.0/profiles?project=web", {"5.0.9": "denied", "6.5": "denied", "6.9": "denied"}),
        ("tls/stray", "GET /1.0/instances?all-projects=true", {"6.9": "allowed", "main": "allowed"}),
        ("tls/old-web", "GET /1.0/instances?all-projects=true", {"6.5": "denied", "6.9": "denied", "main": "denied"}),
        ("tls/old-web", "GET /1.0/operations?all-projects=true", {"6.5": "denied", "6.9": "allowed"}),
        ("tls/stray", "GET /1.0/replicators?project=web", {"6.9": "allowed", "main": "denied"}),
        ("tls/stray", "GET /1.0/images", {"6.9": "allowed", "main": "allowed"}),
        ("tls/stray", "GET /1.0/images?project=web", {"6.5": "allowed", "6.9": "denied"}),
        ("tls/starter", "GET /1.0/instances/app/snapshots", {"6.9": "allowed", "main": "denied"}),
        ("tls/old-web", "GET /1.0/instances/app/snapshots?project=web", {"5.0.9": "allowed", "6.9": "denied"}),
        ("tls/old-web", "GET /1.0/instances/app/snapshots/monday?project=web", {"5.0.9": "allowed", "main": "denied"}),
        ("tls/old-admin", "GET /1.0/instances/app/snapshots/monday?project=web", {"6.9": "allowed"}),
        ("tls/starter", "GET /1.0/events", {"6.5": "unknown", "5.21.7": "allowed", "6.9": "allowed"}),
        ("tls/starter", "GET /1.0/events?type=logging", {"6.5": "denied", "6.9": "denied"}),
        ("tls/stray", "GET /1.0/operations/any", {"6.5": "allowed", "6.9": "unknown"}),
        ("oidc/fay@example.com", "GET /1.0/operations/any", {"6.9": "allowed"}),
        ("oidc/fay@example.com", "DELETE /1.0/operations/any", {"5.21.7": "unknown", "6.9": "unknown"}),
        ("tls/prometheus", "GET /1.0", {"6.9": "allowed"}),
        ("tls/prometheus", "GET /1.0/metrics", {"6.9": "allowed"}),
        ("tls/prometheus", "GET /1.0/storage-pools", {"5.0.9": "denied", "6.9": "denied"}),
        ("tls/prometheus-web", "GET /1.0/metrics?project=lab", {"6.9": "denied"}),
        ("tls/stray", "GET /1.0/storage-pools", {"6.9": "allowed", "main": "allowed"}),
        ("tls/old-admin", "DELETE /1.0/projects/default", {"6.9": "denied"}),
        ("tls/old-admin", "DELETE /1.0/auth/identities/tls/old-web", {"6.9": "denied"}),
    ],
)
def test_who_gets_an_answer(subject, line, by_version):
    assert {version: verdict(world_of(version), subject, line) for version in by_version} == by_version


def test_metrics_may_be_open_to_anybody():
    world = world_of()
    assert verdict(world, "tls/stray", "GET /1.0/metrics") == "denied"
    world.configure(None, core_metrics__authentication="false")
    assert verdict(world, "tls/stray", "GET /1.0/metrics") == "allowed"


def test_a_public_image_is_open_to_anybody_in_default():
    world = world_of()
    image = world.find("image base project=default")
    assert verdict(world, "tls/prometheus", f"GET /1.0/images/{image.name}") == "denied"
    world.set(public_images=frozenset({image.ref}))
    assert verdict(world, "tls/prometheus", f"GET /1.0/images/{image.name}") == "allowed"
    assert verdict(world, "tls/prometheus", f"GET /1.0/images/{image.name}?project=lab") == "denied"


@pytest.mark.parametrize(
    ("line", "body", "is_spared"),
    [
        ("PUT /1.0/auth/identities/tls/ci", {"tls_certificate": "PEM", "groups": ["deploy"]}, True),
        ("PUT /1.0/auth/identities/tls/ci", {"tls_certificate": "PEM", "groups": ["admins"]}, False),
        ("PATCH /1.0/auth/identities/tls/ci", {"groups": ["deploy"]}, False),
        ("PATCH /1.0/auth/identities/oidc/ana@example.com", {}, False),
        ("PATCH /1.0/certificates/old-web", {"certificate": "PEM", "projects": ["web"]}, True),
        ("PATCH /1.0/certificates/old-web", {"restricted": False}, False),
        ("PATCH /1.0/certificates/old-web", {"projects": ["web", "lab"]}, False),
        ("DELETE /1.0/certificates/old-web", None, True),
    ],
)
def test_an_identity_may_change_its_own_certificate_and_nothing_else(line, body, is_spared):
    assert demands(world_of(), line, body).requirements[0].spares_itself is is_spared


def test_an_update_of_a_certificate_that_changes_nothing_is_checked_from_6_8():
    line = "PATCH /1.0/certificates/old-web"
    assert needs(world_of("5.21.7"), line, {"name": "old-web"}) == []
    assert needs(world_of(), line, {"name": "old-web"}) == ["certificate old-web can_edit"]


def test_an_empty_patch_of_a_tls_identity_is_not_checked():
    assert needs(world_of(), "PATCH /1.0/auth/identities/tls/ci") == []


def test_an_identity_may_delete_itself():
    assert verdict(world_of(), "tls/stray", "DELETE /1.0/auth/identities/tls/stray") == "allowed"
    assert verdict(world_of(), "tls/stray", "DELETE /1.0/auth/identities/tls/ci") == "denied"


def test_editing_an_identity_needs_a_view_of_its_groups_from_6_9():
    line, edit = "PUT /1.0/auth/identities/tls/ci", "identity tls/ci can_edit"
    assert needs(world_of(), line, {"groups": []}) == [edit, "group deploy can_view"]
    assert needs(world_of("5.21.7"), line, {"groups": []}) == [edit]


@pytest.mark.parametrize(
    ("members", "target", "source", "more"),
    [
        (["node1"], "", "app", []),
        (["node1", "node2"], "node1", "app", []),
        (["node1", "node2"], "node2", "app", ["instance app can_edit"]),
        (["node1", "node2"], "node2", "app/monday", ["instance app can_manage_snapshots"]),
        (["node1", "node2"], "", "app", ["instance app can_edit?"]),
        (["node1", "node2"], "@edge", "app", ["instance app can_edit?"]),
    ],
)
def test_a_copy_that_lands_on_another_member_is_a_migration(members, target, source, more):
    found = needs(clustered(*members), f"POST /1.0/instances?target={target}", copy_of(source))
    assert found == ["project default can_create_instances", "instance app can_view", *more]


def test_the_source_of_a_copy_is_checked_without_its_project_view():
    world = holder("project web operator", "instance app can_view project=default", version="main")
    body = '{"Source": {"Type": "copy", "Source": "%s", "Project": "default"}}'
    assert verdict(world, "tls/probe", "POST /1.0/instances?project=web", body % "app") == "allowed"
    assert verdict(world, "tls/probe", "POST /1.0/instances?project=web", body % "db") == "denied"
    assert needs(world_of("6.5"), "POST /1.0/instances", copy_of("app")) == ["project default can_create_instances"]


@pytest.mark.parametrize(
    ("grant", "location", "expected"),
    [
        ("storage_volume data can_view project=web pool=slow", "", "allowed"),
        ("storage_volume data can_view project=web pool=slow", "host", "denied"),
        ("project web can_delete_storage_volumes", "host", "allowed"),
    ],
)
def test_a_grant_on_a_volume_does_not_count_where_lxd_misnames_it(grant, location, expected):
    body = f'{{"source": {{"type": "copy", "pool": "slow", "name": "data", "location": "{location}"}}}}'
    world = holder("project web can_create_storage_volumes", grant)
    assert verdict(world, "tls/probe", f"POST {VOLUMES}?project=web", body) == expected


@pytest.mark.parametrize(
    ("grant", "expected"), [("project default operator", "denied"), ("server can_view_projects", "allowed")]
)
def test_only_a_right_on_the_server_opens_a_private_image_of_another_project(grant, expected):
    body = '{"source": {"type": "image", "alias": "base", "project": "default"}}'
    world = holder("project web can_create_instances", grant)
    assert verdict(world, "tls/probe", "POST /1.0/instances?project=web", body) == expected


def test_deleting_a_project_needs_the_right_to_delete_what_is_in_it():
    own, profile = "project web can_delete", "profile default can_delete"
    assert needs(world_of("5.21.7"), "DELETE /1.0/projects/web") == [own]
    assert profile in needs(world_of(), "DELETE /1.0/projects/web")
    forced = needs(world_of("5.21.7"), "DELETE /1.0/projects/web?force=1")
    assert "instance db can_delete" in forced
    assert profile not in forced


def test_a_link_that_the_body_may_name_is_unconfirmed():
    world = world_of().add("cluster_link", "far", project=None)
    line, edit = "PATCH /1.0/projects/web", "project web can_edit"
    assert needs(world, line, {"config": {"replica.cluster": "far"}}) == [edit, "cluster_link far can_view"]
    assert needs(world, line, {"config": {"replica.cluster": ""}}) == [edit]
    assert needs(world, line, unshown="it comes from an editor") == [edit, "cluster_link far can_view?"]


_FIELDS = st.sampled_from(
    ["source", "type", "name", "project", "devices", "profiles", "groups", "config", "pool", "migration", "restore"]
)
_VALUES = st.recursive(
    st.sampled_from([None, True, 1, "", "copy", "image", "app", "app/", "/", "web", "slow"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_FIELDS, inner, max_size=4),
)
_WRITES = [
    *("POST /1.0/instances", "PUT /1.0/instances/app", "POST /1.0/instances/app", "POST /1.0/images"),
    *(f"POST {VOLUMES}", f"POST {VOLUMES}/data", f"PUT {VOLUMES}/data", "PUT /1.0/auth/identities/tls/ci"),
]
_WORLD = world_of()


@given(st.sampled_from(_WRITES), st.dictionaries(_FIELDS, _VALUES, max_size=4))
def test_any_body_gets_an_answer_or_a_usage_error(line, body):
    try:
        assert needs(_WORLD, line, body)
    except UsageError as error:
        assert error.message
