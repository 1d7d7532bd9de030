from types import SimpleNamespace

import pytest
import yaml

from lxauth import connect
from lxauth.lxd.public.reported_rights import MOST_PLACES
from lxauth.session.sources import model_for
from tests.support.recordings import refusal, reply
from tests.support.worlds import World

APP = "/1.0/instances/app?project=web"


class Server:
    """Knows one identity, which can view project `web` and its instance `app`, and says what a test tells it to."""

    def __init__(self):
        state = World().state
        model = model_for(state)
        self.version, self.extensions, self.kind = "6.9", set(state.server.extensions), "Client certificate"
        self.offered = {type: list(model.grantable(type)) for type in model.types if model.grantable(type)}
        self.grants = [("project", "/1.0/projects/web", "can_view"), ("instance", APP, "can_view")]
        self.projects = {"web": [APP]}
        self.instance_rights = [["can_view"]]  # For each asking in turn. None leaves the instance out.
        self.refused, self.status, self.requests = None, 400, []
        self.reports = {}  # By path: gives the rows for a query.

    def __call__(self, request):
        self.requests.append(request)
        path, is_report = request.url.path.removeprefix("/1.0"), "with-access-entitlements" in request.url.params
        if path in ("/projects", "/instances") and "recursion" not in request.url.params:
            projects = [f"/1.0/projects/{name}" for name in self.projects]
            return reply(projects if path == "/projects" else self.projects.get("web"))
        if is_report and path in self.reports:
            return reply(self.reports[path](request.url.params))
        if is_report and path == "/instances":
            held = self.instance_rights.pop(0) if self.instance_rights[1:] else self.instance_rights[0]
            return reply(None if held is None else [{"name": "app", "project": "web", "access_entitlements": held}])
        return (
            refusal(self.status, "broken") if is_report and path == self.refused else reply(self._replies().get(path))
        )

    def _replies(self):
        grants = [dict(zip(("entity_type", "url", "entitlement"), grant, strict=True)) for grant in self.grants]
        me = {"authentication_method": "tls", "type": self.kind, "id": "ab12", "name": "ci", "groups": ["g"]}
        return {
            "": {
                "auth": "trusted",
                "auth_user_method": "tls",
                "api_extensions": sorted(self.extensions),
                "environment": {"server_version": self.version},
            },
            "/metadata/configuration": {
                "entities": {
                    type: {"entitlements": [{"name": n} for n in names]} for type, names in self.offered.items()
                }
            },
            "/auth/identities/current": me | {"effective_groups": ["g"], "effective_permissions": grants},
            "/auth/identities": [me],
            "/auth/groups": [{"name": "g", "permissions": grants, "identity_provider_groups": None}],
            "/certificates": [] if self.kind == "Client certificate" else [{"fingerprint": "ab12", "projects": None}],
            "/projects": [
                {"name": name, "config": {}, "used_by": contents, "access_entitlements": ["can_view"]}
                for name, contents in self.projects.items()
            ],
        }


@pytest.fixture
def server(respx_mock):
    made = Server()
    respx_mock.route(host="unix.socket").side_effect = made
    return made


def differences(result):
    return [(one["kind"], one["type"], one["entitlement"], one["lxd"]) for one in result.json["differences"]]


def test_agreement_although_lxd_omits_rights_on_a_lone_group_and_identity(server, cli):
    assert cli("verify") == (0, "agree  no difference from LXD 6.9 in 119 rights of tls/ci on 5 entities\n", "")
    assert {request.method for request in server.requests} == {"GET"}


def test_a_right_that_only_lxd_gives_in_every_format(server, cli):
    server.instance_rights = [["can_view", "can_exec"]]
    results = {format: cli(f"verify -f {format}") for format in ("table", "compact", "csv", "json", "yaml")}
    assert {result.code for result in results.values()} == {1}
    assert results["table"].out.splitlines() == [
        "differ  1 difference from LXD 6.9 in 119 rights of tls/ci on 5 entities",
        "",
        "TYPE      ENTITLEMENT  LXD      LXAUTH  ON",
        "instance  can_exec     allowed  denied  app (web)",
    ]
    assert results["csv"].out.splitlines() == [f"right,instance,app,web,can_exec,allowed,denied,{APP}"]
    assert results["json"].json == yaml.safe_load(results["yaml"].out)
    assert results["json"].json["differences"][0]["entity"]["url"] == APP


def test_a_right_that_only_lxauth_gives(server, cli):
    server.instance_rights = [[]]
    assert differences(cli("verify -f json")) == [("right", "instance", "can_view", "denied")]


def test_an_entity_that_lxd_hides(server, cli):
    server.instance_rights, server.projects = [None], {"web": []}
    assert differences(cli("verify -f json")) == [("listing", "instance", "can_view", "hidden")]


def test_an_entity_that_lxd_should_hide(server, cli):
    del server.grants[1]
    server.instance_rights = [[]]
    assert differences(cli("verify -f json")) == [("listing", "instance", "can_view", "listed")]


def test_a_difference_that_does_not_last_is_none(server, cli):
    server.instance_rights = [[], ["can_view"]]
    assert cli("verify").code == 0
    assert sum(request.url.path.endswith("/current") for request in server.requests) == 2


def test_a_server_that_keeps_changing_is_not_judged(server, cli):
    server.instance_rights = [[], ["can_view", "can_exec"]]
    result = cli("verify")
    assert result.code == 3 and "only when LXD was asked again" in result.err


def test_what_only_one_side_defines(server, cli):
    server.offered["instance"] = [name for name in server.offered["instance"] if name != "can_exec"] + ["can_fly"]
    server.offered["gadget"] = ["can_view"]
    assert differences(cli("verify -f json")) == [
        ("type", "gadget", None, "defined"),
        ("entitlement", "instance", "can_exec", "missing"),
        ("entitlement", "instance", "can_fly", "defined"),
    ]
    assert not any("can_exec" in str(request.url) for request in server.requests)


def test_a_newer_servers_entitlement_fits_either_answer_where_it_is_inferred(server, cli):
    server.version = "7.1"
    server.offered["instance"].append("can_fly")
    result = cli("verify")
    assert result.code == 0 and "every grant that gives these: instance can_fly" in result.err
    server.instance_rights = [["can_view", "can_fly"]]
    assert differences(cli("verify -f json")) == []  # Its view of the instance may be what gives it.


def test_a_refused_list_leaves_the_answer_incomplete(server, cli):
    server.refused = "/networks"
    result = cli("verify -f json")
    assert (result.code, result.json["result"]) == (3, "incomplete")
    assert result.err.startswith("incomplete: type network was not compared in full") and len(result.err) < 200
    server.status = 500
    assert cli("verify")[:2] == (2, "")


def test_lists_by_project_are_bounded(server, cli):
    for name in (f"p{number}" for number in range(MOST_PLACES + 2)):
        server.projects[name] = [f"/1.0/profiles/default?project={name}"]
        server.grants.append(("project", f"/1.0/projects/{name}", "can_view"))
    result = cli("verify")
    assert result.code == 3 and "did not ask about 2 projects" in result.err
    assert sum(request.url.path == "/1.0/profiles" for request in server.requests) == MOST_PLACES


@pytest.mark.parametrize("kind", ["Client certificate (restricted)", "Client certificate (unrestricted)"])
def test_a_trust_store_certificate_is_no_witness(server, cli, kind):
    server.kind = kind
    server.projects = {"default": []}
    result = cli("verify")
    assert result.code == 2 and "name a fine-grained identity's remote" in result.err


def test_an_old_server_is_told_which_version_reports(server, cli):
    server.version = "6.2"
    server.extensions.remove("entities_with_entitlements")
    result = cli("verify")
    assert result.code == 2 and "5.21.4 and 6.3" in result.err


@pytest.mark.parametrize(("words", "message"), [("--demo", "needs a live server"), ("prod", "takes only a remote")])
def test_it_needs_a_server(cli, words, message):
    result = cli(f"verify {words}")
    assert result.code == 2 and message in result.err


def with_instances(server, *rows):
    """The caller can view all instances. `rows` has what LXD reports on each, or None if it does not list it."""
    server.grants[1] = ("project", "/1.0/projects/web", "can_view_instances")
    web = {"name": "web", "access_entitlements": ["can_view", "can_view_instances"]}
    server.reports["/projects"] = lambda _: [web]
    server.projects["web"] = [f"/1.0/instances/c{n}?project=web" for n in range(len(rows))]
    listed = [
        {"name": f"c{n}", "project": "web", "access_entitlements": held}
        for n, held in enumerate(rows)
        if held is not None
    ]
    server.reports["/instances"] = lambda _: listed


@pytest.mark.parametrize("lost", [None, []])
def test_an_uneven_report_is_a_cut_and_no_difference(server, cli, lost):
    with_instances(server, ["can_view"], lost)
    result = cli("verify")
    assert result.code == 3 and "type instance was not compared in full" in result.err


@pytest.mark.parametrize(("held", "code"), [(None, 3), ([], 3), (["can_view"], 0), (["can_view", "can_exec"], 1)])
def test_what_a_slow_report_leaves_out_is_no_difference(server, cli, monkeypatch, held, code):
    def now():
        return 3.0 * sum(one.url.path == "/1.0/instances" and "recursion" in one.url.params for one in server.requests)

    monkeypatch.setattr("lxauth.lxd.connection.client.time", SimpleNamespace(perf_counter=now))
    with_instances(server, held)
    assert cli("verify").code == code


def test_buckets_are_asked_for_in_their_own_project(server, cli):
    """LXD's list across projects shows a bucket only if the caller can view one of that name in `default`."""
    bucket = "/1.0/storage-pools/s3/buckets/uploads?project=web"
    server.grants.append(("storage_bucket", bucket, "can_view"))
    server.projects["web"].append(bucket)
    row = {"name": "uploads", "project": "web", "access_entitlements": ["can_view"]}
    server.reports["/storage-pools/s3/buckets"] = lambda query: [row] if query.get("project") == "web" else []
    assert cli("verify").code == 0
    row["access_entitlements"].append("can_edit")
    assert differences(cli("verify -f json")) == [("right", "storage_bucket", "can_edit", "allowed")]


def test_a_report_that_lacks_a_whole_project_is_a_cut(server):
    server.grants = [("server", "/1.0", "can_view_projects")]
    server.projects = {"default": [], "web": [APP, "/1.0/instances/app?project=default"]}
    with connect() as inspector:
        answer = inspector.verify()
    assert [one for one in answer.differences if one.type == "instance"] == []
    assert any(gap.startswith("type instance was not compared") for gap in answer.gaps)
