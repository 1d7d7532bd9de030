"""Which remote of a line is this server, and what is read from `config.yml`."""

import pytest

from lxauth.session.lxc_config import read_lxc_config
from tests.simulation.lxc.transcripts import demo_with, read, sent

CONFIG = """
default-remote: prod
remotes:
  prod: {addr: "https://prod:8443"}
  shop: {addr: "https://prod:8443", project: web}
  far: {addr: "https://user:hunter2@far:8443"}
  hub: {addr: "https://hub", protocol: simplestreams, public: true}
aliases: {sites: list --project web, odd: [1]}
"""
CREATE = "POST /instances; GET /events"
FROM_HERE = f"GET /images/aliases/base; GET /images/FP; {CREATE}"


@pytest.fixture
def load(tmp_path):
    def load(text=CONFIG, connected=None):
        if text is not None:
            (tmp_path / "config.yml").write_text(text)
        return read_lxc_config({"LXD_CONF": str(tmp_path), "LXD_GLOBAL_CONF": str(tmp_path / "none")}, connected)

    return load


def test_the_configuration_is_read(load):
    config = load()
    assert (config.aliases, config.default_remote) == ({"sites": "list --project web"}, "prod")
    assert [name for name in ("prod", "hub", "ubuntu", "local") if config.remotes[name].serves_images] == [
        "hub",
        "ubuntu",
    ]


def test_no_configuration_is_fine(load):
    assert read("launch ubuntu:24.04", load(None)).notes == ()


@pytest.mark.parametrize("text", ["aliases: {x: 'hunter2", "remotes: [hunter2]", "a: *hunter2", "default-remote: [x]"])
def test_a_broken_configuration_is_only_a_note(load, text):
    transcript = read("launch ubuntu:base", load(text))
    assert sent("launch ubuntu:base", load(text)) == CREATE and not transcript.doubt
    assert "config.yml cannot be read" in transcript.notes[0] and "hunter2" not in repr(transcript)


def test_a_broken_configuration_may_have_the_remote_as_another_server(load):
    transcript = read("info far:app", load("remotes: [hunter2]"))
    assert not transcript.requests and "remote `far`" in transcript.doubt and "cannot be read" in transcript.notes[0]


def test_a_remote_that_the_configuration_lacks_is_this_server(load):
    transcript = read("info anywhere:app", load())
    assert transcript.requests == read("info app").requests
    assert transcript.notes == ("remote `anywhere` in the command is taken to be this server",)


def test_the_project_is_the_flag_s_then_the_question_s_then_the_remote_s(load):
    def project(line, asked=None, default="default", connected=None):
        return read(line, load(connected=connected), demo_with(default), asked).requests[0].query.get("project")

    assert project("info app") is None
    assert project("info shop:app") == "web"
    assert project("info shop:app", "lab") == project("info shop:app", default="lab") == "lab"
    assert project("info shop:app --project vault", "lab") == "vault"
    assert project("info app", default="web", connected="shop") == "web"
    assert project("info prod:app", default="web", connected="shop") is None
    assert project("query shop:/1.0/instances", "lab") is None


@pytest.mark.parametrize(
    ("line", "requests"),
    [
        ("launch ubuntu:24.04", CREATE),
        ("launch ubuntu/24.04", CREATE),
        ("launch hub:base c2", CREATE),
        ("launch far:base c2", CREATE),
        ("launch prod:base c2", FROM_HERE),
        ("launch new:base new:c2", FROM_HERE),
        ("launch new:base other:c2", CREATE),
        ("launch new:base c2", FROM_HERE),
        ("launch new:alpine c2", CREATE),
        ("publish new:app", "GET /instances/app; POST /images; GET /events"),
        ("image list hub:", ""),
        ("image info ubuntu:24.04", ""),
        ("image copy new:alpine prod:", "POST /images; GET /events"),
    ],
)
def test_where_an_image_is(load, line, requests):
    assert sent(line, load()) == requests and not read(line, load()).doubt


def test_an_image_of_another_server_has_a_source_that_says_so(load):
    assert read("launch hub:tiny", load()).requests[0].body["source"] == {
        "type": "image",
        "mode": "pull",
        "server": "hub",
        "protocol": "simplestreams",
        "alias": "tiny",
    }
    assert "hunter2" not in repr([read("launch far:base", load()), read("image copy far:base prod:", load())])


@pytest.mark.parametrize(
    ("line", "connected", "requests"),
    [
        ("copy app far:", None, "GET /instances/app; POST /instances/app; GET /events"),
        ("copy app far:", "far", CREATE),
        ("copy far:c1 c1", None, CREATE),
        ("move app far:", None, "GET /instances/app; POST /instances/app; GET /events; DELETE /instances/app force=1"),
        ("image copy base far:", None, "GET /images/aliases/base; GET /images/FP; POST /images/FP/secret"),
        ("storage volume copy far:p/v slow/v", None, "POST /storage-pools/slow/volumes/custom; GET /events"),
        ("stop app far:c1", None, "PUT /instances/app/state; GET /events"),
        ("copy far:c1 other:c1", None, ""),
    ],
)
def test_of_two_servers_only_this_one_is_judged(load, line, connected, requests):
    config = load(connected=connected)
    assert sent(line, config) == requests
    assert read(line, config).command and "server" in read(line, config).doubt


def test_two_remotes_with_one_address_are_one_server(load):
    transcript = read("copy shop:app prod:new", load())
    assert transcript.requests[1].body["source"] == {"type": "copy", "source": "app", "project": "web"}
    assert not transcript.doubt


def test_an_image_server_has_no_instances(load):
    assert "only serves images" in read("list ubuntu:", load()).doubt
