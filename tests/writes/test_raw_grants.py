"""A grant on a type that lxauth does not know is shown raw and compared raw."""

import json

import pytest

from lxauth.state.entity import raw_ref
from tests.support.truth import opened, snapshot_of

URL = "/1.0/gadgets/7"
RAW = f"can_spin {URL}"


@pytest.fixture(params=["root", "tls/root-laptop"])
def lxd(faked, request):
    server = faked(caller=request.param)
    next(group for group in server.fake.contents.groups if group.name == "empty").gadgets.append((7, "can_spin"))
    return server


@pytest.mark.parametrize(
    "words",
    [
        *(f"group show empty -f {form}" for form in ("yaml", "json")),
        *(
            f"{command} -f {form}"
            for command in ("tree tls/stray", "list tls/stray")
            for form in ("table", "json", "csv")
        ),
        "group list -f json",
        "permission list",
        "group delete empty --dry-run",
        "group delete empty --dry-run -f csv",
        "identity group add tls/ci empty --dry-run -f json",
        "identity delete tls/stray --dry-run",
    ],
)
def test_it_is_shown(lxd, words):
    shown = lxd.ok(words).out
    assert "can_spin" in shown and URL in shown


def test_a_diff_has_it_as_a_change_and_as_a_loss(lxd, tmp_path):
    lxd.ok(f"snapshot {tmp_path}/s.json")
    lxd.ok(f"diff {tmp_path}/s.json")
    lxd.call("PUT", "/1.0/auth/groups/empty", {})
    result = lxd.run(f"diff {tmp_path}/s.json -f json")
    assert (result.code, [one["action"] for one in result.json["changes"]]) == (1, ["revoke"])
    assert [(one["subject"], one["entity"]["url"]) for one in result.json["losses"]] == [("tls/stray", URL)]


def test_writes_keep_it_unless_an_edit_leaves_it_out(lxd, tmp_path):
    lxd.ok("grant empty server can_view_metrics")
    assert "nothing to do" in lxd.ok("group edit empty", lxd.ok("group show empty").out).err
    exported = lxd.run("export")
    assert exported.code == 3 and URL in exported.err
    (tmp_path / "p.yaml").write_text(exported.out.replace("server can_view_metrics", "server can_view_warnings"))
    assert URL in lxd.ok(f"apply {tmp_path}/p.yaml --prune --yes").err
    assert RAW in lxd.grants("empty")
    lxd.ok("group edit empty", "permissions: []")
    assert lxd.grants("empty") == set()


def test_it_can_be_revoked_by_its_url(lxd):
    assert "no entity type" in lxd.refuses(2, f"revoke empty gadget {URL} can_fly")
    lxd.ok(f"revoke empty {URL} can_spin")
    assert lxd.grants("empty") == set()


def earlier_snapshot():
    """As an lxauth that did not know image registries saved it."""
    snapshot = json.loads(json.dumps(snapshot_of("preview-team")).replace('"image_registry:', '"type_28:'))
    del snapshot["entities"]["image_registry"]
    return snapshot


def test_a_snapshot_from_before_a_type_was_known_has_its_grants_raw(tmp_path):
    inspector = opened(earlier_snapshot(), tmp_path)
    assert {"entity_type": "type_28", "url": "id=5", "entitlement": "can_edit"} in (
        inspector.directory.group("mirrors")["permissions"]
    )
    assert inspector.check("tls/mirror image_registry images can_edit").verdict == "unknown"
    assert inspector.check("tls/ci instance app can_exec project=web")
    difference = opened(snapshot_of("preview-team"), tmp_path).diff(inspector)
    assert (difference.changes, *difference.impact) == ((), (), ())


def test_a_preview_shows_a_role_on_a_url_that_cannot_be_parsed(cli, tmp_path):
    url = "/1.0/v2/instances/db?project=web"
    snapshot = snapshot_of("6.9-team")
    next(group for group in snapshot["groups"] if group["name"] == "empty")["grants"] = [
        ["operator", raw_ref("instance", url)]
    ]
    (tmp_path / "raw.json").write_text(json.dumps(snapshot))
    for words in ("identity group add tls/starter empty", "identity group remove tls/stray empty"):
        assert f"operator on instance {url}" in cli(f"{words} --dry-run --snapshot {tmp_path}/raw.json").out
