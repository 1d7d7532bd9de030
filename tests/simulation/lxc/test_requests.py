"""What commands send where that is more than their pattern, and the task of each line."""

import pytest

from lxauth.errors import UnknownName
from lxauth.simulation.api.handler import requirements_of_request
from tests.simulation.lxc.transcripts import demo, demo_with, read, sent

IMAGE = "GET /images/aliases/base; GET /images/FP"
DATA = "/storage-pools/slow/volumes/custom/data"
REQUESTS = {
    "list --all-projects": "GET /instances all-projects=true",
    "start app --project web": "GET /instances/app project=web; PUT /instances/app/state project=web; "
    "GET /events project=web",
    "console app": "POST /instances/app/console",
    "console app -t vga": "POST /instances/app/console; GET /events",
    "snapshot app new --reuse": "POST /instances/app/snapshots; GET /events",
    "snapshot app/monday --reuse": "GET /instances/app/snapshots/monday; DELETE /instances/app/snapshots/monday; "
    "GET /events; POST /instances/app/snapshots",
    "export app": "POST /instances/app/backups; GET /events; GET /instances/app/backups/*new/export",
    "init dda3 -s slow -d root,size=1GiB": "GET /storage-pools/slow; GET /images/FP; POST /instances; GET /events",
    "init base -p large -d eth0,name=a": f"GET /profiles/large; {IMAGE}; POST /instances; GET /events",
    "init base --target-project web": f"{IMAGE}; POST /instances project=web; GET /events project=web",
    "init base --target demo": f"{IMAGE}; POST /instances target=demo; GET /events",
    "init base --target b": f"{IMAGE}; POST /images/FP/secret; POST /instances target=b; GET /events",
    "rebuild --empty db -f": "GET /instances/db; PUT? /instances/db/state; GET? /events; POST /instances/db/rebuild; "
    "GET /events",
    "copy app b -d eth0,name=a": "GET /instances/app; GET? /profiles/default; GET? /profiles/large; POST /instances; "
    "GET /events",
    "move app --target-project web": "POST /instances/app; GET /events",
    "image import a.tar --alias base": "POST /images; GET /events; GET /images/aliases; GET /images/aliases/base; "
    "DELETE /images/aliases/base; POST /images/aliases",
    "publish app/monday": "POST /images; GET /events",
    "config set user.a b": "PUT /",
    "config edit app": "GET? /instances/app; PUT /instances/app; GET /events",
    "config edit app < app.yaml": "PUT /instances/app; GET /events",
    "profile copy large default --refresh": "GET /profiles/large; PUT /profiles/default; GET /events",
    "profile copy large new --refresh": "GET /profiles/large; POST /profiles",
    "storage volume show fast container/app/monday": "GET /storage-pools/fast/volumes/container/app/snapshots/monday",
    "storage volume attach slow data db /mnt": f"GET {DATA}; GET /instances/db; PUT /instances/db; GET /events",
    "storage volume attach slow data db data /mnt": "GET /instances/db; PUT /instances/db; GET /events",
    "storage volume move slow/data slow/new": f"POST {DATA}; GET /events",
    "storage volume move slow/data fast/data": f"GET {DATA}; POST {DATA}; GET /events",
    "storage volume list slow -c nU": "GET /storage-pools/slow/volumes",
    "storage volume list -c nU --project lab": f"GET /storage-volumes project=lab; GET? {DATA}/state project=lab",
    "image copy base local: --mode relay --target-project web": f"{IMAGE}; GET /images/FP/export; "
    "POST? /images project=web",
    "auth identity group remove tls/ci deploy": "GET /auth/identities/tls/ci; GET /auth/groups/deploy; "
    "PUT /auth/identities/tls/ci",
    "config trust list-tokens --project web": "GET /operations project=default",
    "monitor": "GET /events",
    "monitor --type logging --type ovn": "GET /events",
    "query -X DELETE /1.0/profiles/large?project=web --wait": "DELETE /profiles/large project=web",
}
OLD_REQUESTS = {
    "delete app --force": "GET /instances/app; PUT? /instances/app/state; GET? /events; DELETE /instances/app; "
    "GET /events",
    "profile set large a=b": "GET /profiles/large; PUT /profiles/large",
    "network delete br0": "DELETE /networks/br0",
    "copy app db --refresh": "GET /instances/app; POST /instances; GET /events; GET /instances/db; PUT /instances/db",
    "init base --target b": f"{IMAGE.replace(';', ' target=b;')} target=b; POST /instances target=b; GET /events",
}
BODIES = {
    "launch ubuntu:x c --vm -t c1-m1 -c a=b -n br0 -s slow -d root,size=1GiB -p large": {
        "type": "virtual-machine",
        "instance_type": "c1-m1",
        "config": {"a": "b"},
        "profiles": ["large"],
        "devices": {
            "eth0": {"type": "nic", "network": "br0", "name": "eth0"},
            "root": {"type": "disk", "path": "/", "pool": "slow", "size": "1GiB"},
        },
    },
    "init --empty --no-profiles -n eno1": {
        "source": {"type": "none"},
        "profiles": [],
        "devices": {"eth0": {"type": "nic", "nictype": "macvlan", "parent": "eno1", "name": "eth0"}},
    },
    "copy app/monday b --target-project web": {
        "source": {"type": "copy", "source": "app/monday", "project": "default"}
    },
    "move app b -s slow --target-project web": {"name": "b", "migration": True, "pool": "slow", "project": "web"},
    "config unset app a": {"config": {"a": ""}},
    "config set app description=x -p": {"description": "x"},
    "config device set app root size=1GiB": {"devices": {"root": {"size": "1GiB"}}},
    "profile device remove large a b": {"devices": {"a": None, "b": None}},
    "network attach-profile br0 large": {"devices": {"br0": {"type": "nic", "nictype": "bridged", "parent": "br0"}}},
    "network forward create br0 --allocate ipv6": {"listen_address": "::"},
    "auth identity create tls/a -g x,y -g z": {"groups": ["x", "y", "z"]},
    """query -X PATCH /1.0 -d '{"config": {"a": "b"}}'""": {"config": {"a": "b"}},
}
TASKS = {
    "list": "list: project default",
    "list --all-projects": "list-all: server",
    "info app --show-log": "info: instance app",
    "config show app": "info: instance app",
    "monitor": "monitor: project default",
    "monitor --type operation": "monitor-operations: project default",
    "monitor --type=logging --type operation": "monitor-log: project default",
    "query /1.0/metrics?project=web": "metrics: project web",
    "query /1.0/metrics": "metrics-all: server",
    "start db app": "start: instance db",
    "stop app": "stop: instance app",
    "restart app": "restart: instance app",
    "stop --all": "stop-all: project default",
    "exec app": "exec: instance app",
    "shell app": "exec: instance app",
    "console app": "console: instance app",
    "console app --show-log": "console-log: instance app",
    "file pull -r app/etc/a:b db/etc .": "file-pull: instance app",
    "file push a b app/tmp/": "file-push: instance app",
    "file rm app/tmp/a": "file-push: instance app",
    "file mount app/etc dir": "file-mount: instance app",
    "snapshot app new": "snapshot: instance app",
    "restore app monday": "restore: instance app",
    "delete app/monday db": "snapshot-delete: instance app",
    "delete db app/monday": "delete: instance db",
    "delete --force app": "delete-running: instance app",
    "export app out.tar.gz": "export: instance app",
    "import out.tar.gz new": "import: project default",
    "config set app limits.cpu 2": "config-set: instance app",
    "rename app new": "rename: instance app",
    "mv app new": "rename: instance app",
    "rebuild base db": "rebuild: instance db",
    "storage volume attach slow data db /mnt": "volume-attach: instance db",
    "config device add db data disk pool=slow source=data path=/mnt": "volume-attach: instance db",
    "network attach br0 db eth0": "network-attach: instance db",
    "config device add db eth0 nic network=br0": "nic-add: instance db",
    "profile add db large": "profile-add: instance db",
    "launch base --project lab": "create: project lab",
    "init --empty new -n br0": "create-empty: project default",
    "init base new --storage slow -p large": "create-storage: project default",
    "init base new -p large": "create-profile: project default",
    "init base new -s slow --network br0": "create-network: project default",
    "copy app/monday new": "copy: instance app",
    "copy app new --target-project web": "copy-across: instance app",
    "move app new --target-project web": "move-across: instance app",
    "publish app": "publish: instance app",
    "publish app --alias mine": "publish-alias: instance app",
}
"""Scripts see the task and the entity, so these stay as they were released."""


@pytest.mark.parametrize(("line", "requests"), REQUESTS.items())
def test_the_requests(line, requests):
    assert sent(line) == requests


@pytest.mark.parametrize(("line", "requests"), OLD_REQUESTS.items())
def test_the_requests_of_an_older_client(line, requests):
    assert sent(line, names=demo_with(version="5.21.7", extensions=frozenset())) == requests


@pytest.mark.parametrize(("line", "fields"), BODIES.items())
def test_the_body_has_the_api_s_shape(line, fields):
    body = next(request.body for request in read(line).requests if request.method != "GET")
    assert {key: body.get(key) for key in fields} == fields


@pytest.mark.parametrize(("line", "answer"), TASKS.items())
def test_the_task_and_its_entity(line, answer):
    transcript = read(line)
    entity = requirements_of_request(demo(), transcript.requests[transcript.main]).target.entity
    assert f"{transcript.task}: {entity.type} {entity.name}".strip() == answer


@pytest.mark.parametrize(
    "line", ["profile edit large", "import a.tar.gz", "profile set large user.data -", "query -X PUT /1.0 -d nonsense"]
)
def test_what_the_line_does_not_show_is_said(line):
    transcript = read(line)
    assert transcript.requests[transcript.main].unshown


@pytest.mark.parametrize(("line", "near"), [("launch bse", "base"), ("profile remove app larg", "large")])
def test_a_name_that_no_request_would_show_is_resolved(line, near):
    with pytest.raises(UnknownName) as error:
        read(line)
    assert near in error.value.near
