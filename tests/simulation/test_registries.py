"""Image registries and the other routes of LXD 6.10, in commands and requests."""

import json
from dataclasses import replace

import pytest

from lxauth.errors import UnknownName, Unsupported
from tests.support.asking import OPERATE, decide, grant, notes, verdict, world_of

_CONFIG = """
default-remote: here
remotes:
  here: {addr: "https://127.0.0.1:1"}
  far: {addr: "https://127.0.0.1:2"}
  hub: {addr: "https://user:hunter2@127.0.0.1:3", protocol: simplestreams, public: true}
  core: {addr: "https://cdimage.ubuntu.com/ubuntu-core/", protocol: simplestreams, public: true}
"""


@pytest.fixture(autouse=True)
def remotes(monkeypatch, tmp_path):
    (tmp_path / "config.yml").write_text(_CONFIG)
    monkeypatch.setenv("LXD_CONF", str(tmp_path))


def with_registries(*names, setting=None, grants=OPERATE):
    world = grant(world_of("6.10.0").add("image_registry", *names, project=""), *grants)
    return world if setting is None else world.configure("web", restricted="true", restricted_registries=setting)


def with_extension(world, name):
    server = world.state.server
    return world.set(server=replace(server, extensions=server.extensions | {name}))


def creation(**source):
    return f"POST /1.0/instances?project=web '{json.dumps({'source': {'type': 'image', 'alias': 'x', **source}})}'"


@pytest.mark.parametrize("version", ["preview", "6.10.0", "6.10.2", "6.10.4"])
@pytest.mark.parametrize("restricted", ["false", "true"])
@pytest.mark.parametrize("image", ["ubuntu:24.04", "images/alpine"])
def test_a_built_in_registry_needs_no_grant(version, restricted, image):
    world = world_of(version, *OPERATE).configure("web", restricted=restricted)
    decision = decide(world, f"lxc launch {image} --project web")
    assert (decision.verdict, decision.notes) == ("allowed", ())


def test_a_restricted_certificate_may_not_get_past_the_look_up():
    world = with_registries("own")
    for line in ("launch ubuntu:24.04", "init own:x", "rebuild ubuntu:24.04 app"):
        assert verdict(world, f"lxc {line} --project web", "tenant") == "unknown"
    assert verdict(world, "lxc launch ubuntu:24.04 --project vault", "tenant") == "denied"
    assert verdict(world, "lxc image copy ubuntu:24.04 here: --project web", "tenant") == "allowed"
    assert verdict(world, "lxc launch base --project web", "tenant") == "allowed"


@pytest.mark.parametrize(
    ("setting", "registry", "lifted"),
    [
        ("", "own", "builtin,own"),
        ("builtin", "own", "builtin,own"),
        ("block", "ubuntu", "ubuntu"),
        ("own", "ubuntu", "own,ubuntu"),
        ("ubuntu", "images", "ubuntu,images"),
    ],
)
@pytest.mark.parametrize("command", ["launch {}:x", "rebuild {}:x app", "image copy {}:x here:"])
def test_a_denial_gives_the_narrowest_setting(command, setting, registry, lifted):
    line = f"lxc {command.format(registry)} --project web"
    world = with_registries("own", setting=setting)
    assert verdict(world, line, "boss") == "denied"
    assert f"to lift that: lxc project set web restricted.registries={lifted}" in decide(world, line, "boss").notes
    assert verdict(with_registries("own", setting=lifted), line, "boss") == "allowed"


@pytest.mark.parametrize("setting", ["allow", "own, builtin"])
def test_settings_that_allow_both_kinds(setting):
    world = with_registries("own", setting=setting)
    assert {verdict(world, f"lxc init {name}:x --project web", "boss") for name in ("own", "images")} == {"allowed"}


def test_a_registry_called_allow_is_not_advised_as_the_setting():
    world, line = with_registries("allow", setting="block"), "lxc init allow:x --project web"
    assert verdict(world, line, "boss") == "denied"
    assert "project set" not in notes(world, line, "boss")


def test_the_setting_counts_only_in_a_restricted_project():
    world = with_registries().configure("web", restricted_registries="block")
    assert verdict(world, "lxc init ubuntu:x --project web") == "allowed"


@pytest.mark.parametrize(("name", "hidden"), [("own", "denied"), ("far", "denied"), ("hub", "unknown")])
def test_lxc_must_see_a_registry_unless_it_has_a_url_to_send(name, hidden):
    world, line = with_registries(name), f"lxc init {name}:x --project web"
    assert verdict(world, line) == hidden
    assert f"lacks can_view on image_registry {name}" in notes(world, line)
    assert verdict(grant(world, *OPERATE, f"image_registry {name} can_view"), line) == "allowed"


def test_why_grants_the_view_of_the_registry():
    fixes = with_registries("own").inspector.why("tls/probe lxc init own:x --project web").fixes
    assert fixes[0].commands == ("lxauth grant probe image_registry own can_view",)


@pytest.mark.parametrize(
    ("remote", "added", "expected"),
    [("hub", (), "denied"), ("hub", ("own",), "unknown"), ("far", ("own",), "denied"), ("typo", (), "unknown")],
)
def test_a_remote_without_a_registry(remote, added, expected):
    world, line = with_registries(*added), f"lxc init {remote}:x --project web"
    assert verdict(world, line, "boss") == expected
    assert "hunter2" not in notes(world, line, "boss")


def test_lxd_creates_a_registry_for_canonicals_servers():
    line, name = "lxc init core:x --project web", "cdimage.ubuntu.com-ubuntu-core"
    assert verdict(with_registries(), line) == "denied"
    assert verdict(with_registries("own"), line) == "unknown"
    assert verdict(with_registries(name), line) == "allowed"
    assert verdict(with_registries(grants=(*OPERATE, "server can_create_image_registries")), line) == "allowed"
    assert f"restricted.registries=builtin,{name}" in notes(with_registries(setting=""), line, "boss")


@pytest.mark.parametrize(
    ("server", "protocol", "alone", "beside_another"),
    [
        ("https://cloud-images.ubuntu.com/releases/", "simplestreams", "allowed", "allowed"),
        ("HTTPS://Images.lxd.canonical.com:443", "simplestreams", "allowed", "allowed"),
        ("https://cloud-images.ubuntu.com/releases", "", "denied", "denied"),
        ("http://cloud-images.ubuntu.com/releases", "simplestreams", "denied", "unknown"),
        ("https://cloud-images.ubuntu.com.example.com/releases", "simplestreams", "denied", "unknown"),
        ("https://[", "simplestreams", "denied", "unknown"),
        ("https://192.0.2.1:8443", "lxd", "denied", "unknown"),
    ],
)
def test_a_request_with_a_url(server, protocol, alone, beside_another):
    line = creation(server=server, protocol=protocol)
    assert [verdict(with_registries(*added), line) for added in ((), ("own",))] == [alone, beside_another]
    assert verdict(with_registries("own", setting="block"), line) == "denied"
    assert verdict(world_of("6.9", *OPERATE), line) == "allowed"


def test_a_request_that_names_a_registry_needs_no_view_of_it():
    assert verdict(with_registries("own"), creation(image_registry="own")) == "allowed"
    with pytest.raises(UnknownName, match="image_registry"):
        verdict(with_registries("own"), creation(image_registry="onw"))


def test_the_server_finds_a_local_image():
    assert verdict(with_registries(), "lxc launch base --project web") == "allowed"
    assert verdict(world_of("6.9", *OPERATE), "lxc launch base --project web") == "denied"
    assert verdict(with_registries(), "lxc launch base --project vault --target-project web") == "denied"


@pytest.mark.parametrize("command", ["set {} user.a=b", "edit {}", "rename {} new", "delete {}"])
def test_nobody_changes_a_built_in_registry(command):
    world = with_registries("own")
    found = [verdict(world, f"lxc image registry {command.format(name)}", "root") for name in ("ubuntu", "own")]
    assert found == ["denied", "allowed"]


def test_a_registrys_link_must_exist():
    grants = ("server can_create_image_registries", "server can_view_operations", "project default can_view")
    world = with_registries(grants=grants)
    line = "lxc image registry create new cluster=far source_project=default"
    with pytest.raises(UnknownName, match="cluster_link"):
        verdict(world, line)
    assert verdict(world.add("cluster_link", "far", project=""), line) == "allowed"


@pytest.mark.parametrize(
    "line",
    [
        "lxc image registry list",
        "lxc image list --registry ubuntu",
        "lxc snapshot app --bitmap",
        "lxc nbd app/monday",
        "GET /1.0/state",
        "GET /1.0/auth/identities/tls/probe/state",
    ],
)
def test_an_older_server_has_none_of_this(line):
    with pytest.raises(Unsupported):
        verdict(world_of("6.9"), line)


@pytest.mark.parametrize("path", ["state", "auth/identities/tls/boss/state"])
def test_a_right_that_is_not_established(path):
    world, line = with_extension(world_of("6.10.0", "server viewer"), "server_state"), f"GET /1.0/{path}"
    found = [verdict(world, line, subject) for subject in ("root", "boss", "probe", "tenant")]
    assert found == ["allowed", "allowed", "unknown", "unknown"]
    assert "is not established" in notes(world, line)


def test_a_cluster_has_no_state_of_its_own():
    world = with_extension(world_of("6.10.0"), "server_state")
    assert verdict(world.set(server=replace(world.state.server, clustered=True)), "GET /1.0/state", "root") == "denied"


@pytest.mark.parametrize(
    ("command", "entity", "entitlement"),
    [
        ("bitmap list app/monday", "instance app", "can_view"),
        ("bitmap show app/monday monday", "instance app", "can_view"),
        ("snapshot app --bitmap", "instance app", "can_manage_snapshots"),
        ("nbd app/monday", "instance app", "can_connect_nbd"),
        ("storage volume nbd slow data --writable", "storage_volume data pool=slow", "can_connect_nbd"),
    ],
)
def test_block_tracking(command, entity, entitlement):
    world = with_extension(world_of("6.10.0", "project web can_view"), "storage_volume_block_tracking")
    line = f"lxc {command} --project web"
    assert (verdict(world, line), verdict(world, line, "boss")) == ("denied", "allowed")
    grant(world, "project web can_view", *(f"{entity} {one} project=web" for one in ("can_view", entitlement)))
    assert verdict(world, line) == "allowed"


@pytest.mark.parametrize(
    ("line", "expected"), [("here:base far:", "unknown"), ("base far:", "unknown"), ("far:x here:", "denied")]
)
def test_a_copy_between_servers(line, expected):
    assert verdict(with_registries(), f"lxc image copy {line}", "boss") == expected


def test_a_view_that_lxc_needs_is_no_doubt_as_well():
    world = grant(world_of("6.10.2").add("image_registry", "own", project=""), *OPERATE)
    assert notes(world, "lxc init own:x --project web").count("image_registry own") == 1


def test_a_remote_that_is_no_registry_is_not_taken_for_this_server():
    assert verdict(world_of("6.10.0", *OPERATE), "lxc init onw:base c2 --project web") == "unknown"
