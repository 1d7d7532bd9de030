"""Takes the demo again: `.ci/isolated python -m docs.scripts.make_demo FOLDER`, where FOLDER has LXD 6.9's `lxd`.

The demo is the lab's `team` world, with a few additions. What differs from one daemon to the next (keys, fingerprints
and times) is carried over from the present file, because the manual and the tests quote it.
"""

import json
import sys

import lxauth
from lxauth.state import snapshot
from tests.lab.daemon import Daemon
from tests.lab.worlds import world


def add_paths(access):
    """Add the kinds of path that the team lacks: to the host from inside an instance, by a copy, and by a token."""
    lxd = access.lxd
    lxd.call("PATCH", "/1.0/instances/db?project=lab", {"config": {"security.privileged": "true"}})
    access.group("tutors", "project lab can_view", "instance db user project=lab")
    access.oidc("hal@example.com", "tutors")

    in_vault = ("project vault can_view", "project vault instance_manager")
    access.group("data-ops", *in_vault, "project web can_view", "instance db can_view project=web")
    access.oidc("ida@example.com", "data-ops")

    # The demo's time is carried over, so its token must last long after that.
    lxd.call("PATCH", "/1.0", {"config": {"core.remote_token_expiry": "100y"}})
    lxd.run("lxc", "config", "trust", "add", "--name", "lab-kiosk", "--restricted", "--projects", "lab")


def take_snapshot(folder):
    """Build the demo on a throwaway daemon, and return the JSON of its snapshot."""
    with Daemon(folder) as lxd:
        add_paths(world(lxd, "team"))
        with lxauth.connect(environ=lxd.env) as inspector:
            state, _ = inspector.snapshot_text()
    return json.loads(snapshot.dumps(state))


def carry_over(present, fresh):
    """Give the fresh snapshot the present one's time, and the keys of its server and its identities."""
    fresh["read_at"] = present["read_at"]
    fresh["server"] |= {"name": "demo", "fingerprint": present["server"]["fingerprint"]}
    fresh["server"]["settings"]["volatile.uuid"] = present["server"]["settings"]["volatile.uuid"]
    known = {(identity["method"], identity["name"]): identity for identity in present["identities"]}
    for identity in fresh["identities"]:
        if earlier := known.get((identity["method"], identity["name"])):
            identity |= {"identifier": earlier["identifier"], "certificate": earlier["certificate"]}
        if identity["last_login"]:
            identity["last_login"] = present["read_at"]
    if present.get("trust_tokens"):
        fresh["trust_tokens"][0]["expires_at"] = present["trust_tokens"][0]["expires_at"]


def keep_order(present, fresh):
    """Put unchanged grants and settings in their present order. LXD stores them in another order each time."""
    grants = {group["name"]: group["grants"] for group in present["groups"]}
    for group in fresh["groups"]:
        if sorted(group["grants"]) == sorted(grants.get(group["name"], [])):
            group["grants"] = grants.get(group["name"], [])
    if fresh["project_settings"] == present["project_settings"]:
        fresh["project_settings"] = present["project_settings"]


if __name__ == "__main__":
    present, fresh = json.loads(snapshot.DEMO.read_text()), take_snapshot(sys.argv[1])
    carry_over(present, fresh)
    keep_order(present, fresh)
    snapshot.DEMO.write_text(snapshot.dumps(snapshot.loads(json.dumps(fresh), "the demo")))
