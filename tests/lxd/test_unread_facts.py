"""What LXD's public API gives in an unknown form, or leaves out, makes a verdict unknown and never denied."""

import json

import httpx
import pytest

import lxauth
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World

ADMIN = "tls/root-laptop"


class Edited(httpx.BaseTransport):
    """The fake, with `edit(url, metadata)` applied to each reply."""

    def __init__(self, world, edit):
        self.fake, self.edit = FakeLxd(world.state, ADMIN), edit

    def handle_request(self, request):
        reply = self.fake.handle_request(request)
        body = json.loads(reply.read())
        return httpx.Response(reply.status_code, json=body | {"metadata": self.edit(request.url, body["metadata"])})


@pytest.fixture(params=["live", "snapshot"])
def read(request, tmp_path):
    def inspector_of(transport, ask):
        with serving(transport, tmp_path, https=True) as environ, lxauth.connect(environ=environ) as inspector:
            if request.param == "live":
                return ask(inspector)
            inspector.save_snapshot(tmp_path / "s.json")
        return ask(lxauth.open_snapshot(tmp_path / "s.json"))

    return inspector_of


def respelt(old, new):
    return lambda _, metadata: json.loads(json.dumps(metadata).replace(old, new))


@pytest.mark.parametrize(
    ("grant", "old", "new", "reached"),
    [
        ("alias base can_edit", "/images/aliases/base?", "/images/container/aliases/base?", "alias base can_edit"),
        ("instance app user", "/1.0/instances/app?", "/2.0/instances/app?", "instance app can_exec"),
        ("instance app user", "/1.0/instances/app?", "lxd:instance:app?", "instance db can_exec"),
        ("project lab operator", "/projects/lab", "/tenants/1/projects/lab", "instance app can_exec project=lab"),
    ],
)
def test_case_81_a_grant_whose_url_has_an_unknown_form(read, grant, old, new, reached):
    def ask(inspector):
        decision = inspector.check(f"tls/u {reached}")
        assert decision.verdict == "unknown" and any(new in note for note in decision.notes)
        assert {row.subject: row.verdict for row in inspector.who(reached).rows}["tls/u"] == "unknown"
        assert inspector.reach("tls/u").gaps
        assert inspector.check("tls/u server admin").verdict == "denied"
        assert inspector.check(f"tls/stray {reached}").verdict == "denied"

    def edit(url, metadata):
        return respelt(old, new)(url, metadata) if url.path == "/1.0/auth/groups" else metadata

    read(Edited(World().group("g", "project default can_view", grant).identity("u", "g"), edit), ask)


def test_an_entity_that_is_listed_only_with_such_a_url_is_not_said_to_be_missing(read):
    def ask(inspector):
        assert inspector.check("tls/stray profile large can_view").verdict == "unknown"
        assert inspector.reach(ADMIN, "profile").gaps

    read(Edited(World(), respelt("/profiles/large?", "/profiles/v2/large?")), ask)


@pytest.mark.parametrize(("copies", "verdicts"), [(1, ["allowed", "denied"]), (9, ["unknown", "unknown"])])
def test_an_image_that_an_old_lxd_lists_for_only_one_of_its_projects(read, copies, verdicts):
    """Only the copy in `p0` is public. Up to eight projects are asked for their own lists."""
    world, fingerprint = World("6.5"), "ab" * 32
    for project in ("default", *(f"p{n}" for n in range(copies))):
        if project != "default":
            world.add("project", project, project="").configure(project, features_images="true")
        world.add("image", fingerprint, project=project)
    world.add("image", fingerprint, project="web").add("image", "cd" * 32)

    def edit(url, metadata):
        if url.path != "/1.0/images":
            return metadata
        project = url.params.get("project", "default")
        images = world.state.inventory["image"].by_project[project]
        return [{"fingerprint": x.name, "project": project, "public": project == "p0", "aliases": []} for x in images]

    def ask(inspector):
        asked = (f"tls/stray image {fingerprint} can_view project={project}" for project in ("p0", "web"))
        assert [inspector.check(question).verdict for question in asked] == verdicts
        assert inspector.check(f"tls/stray image {'cd' * 32} can_view").verdict == "denied"

    read(Edited(world, edit), ask)
