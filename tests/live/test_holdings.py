"""What a project holds already, against the real `lxc`: breaches of its restrictions, and the totals of its limits."""

import itertools
import random
import re
import shlex

import pytest

import lxauth
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd

REFUSAL = re.compile(r"Failed checking if|Conflict detected|cannot be placed")
"""What LXD says when a project's check fails."""
SNAP = "the snap of LXD 6.9"
R = "restricted=true restricted.snapshots=allow"
BRING = "--project {free} --target-project {project}"


class Site:
    """A server on which root makes a project for each case."""

    def __init__(self, lxd):
        self.lxd, self._numbers = lxd, itertools.count()
        self.run("storage create fast dir; storage create slow dir", "default")
        self.run("network create br0 ipv4.address=none ipv6.address=none dns.mode=none", "default")
        self.run("profile device add default root disk path=/ pool=fast size=10MiB", "default")
        self.run("profile create lent; profile set lent limits.cpu=1 security.nesting=true", "default")

    def project(self, before="", settings="", borrows=False):
        """A project with the instances `c1` and `c2`. Its settings are put past LXD's check, into the database."""
        name = f"p{next(self._numbers)}"
        self.lxd.call(
            "POST", "/1.0/projects", {"name": name, "config": {"features.profiles": str(not borrows).lower()}}
        )
        row = f"(SELECT id FROM projects WHERE name = '{name}')"
        if borrows:
            self.lxd.sql(f"DELETE FROM projects_config WHERE project_id = {row} AND key = 'features.profiles'")
        else:
            root = {"root": {"type": "disk", "path": "/", "pool": "fast", "size": "10MiB"}}
            self.lxd.call("PUT", f"/1.0/profiles/default?project={name}", {"devices": root})
            self.lxd.call("POST", f"/1.0/profiles?project={name}", {"name": "spare"})
        for instance in ("c1", "c2"):
            self.lxd.call("POST", f"/1.0/instances?project={name}", {"name": instance, "source": {"type": "none"}})
        self.run(before, name)
        for key, value in (pair.split("=") for pair in settings.split()):
            self.lxd.sql(f"INSERT INTO projects_config (project_id, key, value) VALUES ({row}, '{key}', '{value}')")
        return name

    def run(self, lines, project):
        for line in filter(None, lines.split(";")):
            done = self.lxd.run("lxc", *_words(line, project), check=False)
            assert done.returncode == 0, f"{line}: {done.stderr}"

    def compare(self, line, project):
        """Ask lxauth, then run the line. Return the verdict, lxauth's notes, and the error of the real `lxc`."""
        with lxauth.connect(environ=self.lxd.env) as inspector:
            decision = inspector.check(["me", "lxc", *_words(line, project)])
        done = self.lxd.run("lxc", *_words(line, project), check=False)
        return decision.verdict.name.lower(), "\n".join(decision.notes), done.stderr if done.returncode else ""

    def expect(self, line, project, is_refused):
        """LXD must do as the case says, and lxauth must say so, or name the snap of 6.9 as its only doubt."""
        verdict, notes, error = self.compare(line, project)
        assert bool(REFUSAL.search(error)) == is_refused == bool(error), error
        if not (is_refused and verdict == "unknown" and SNAP in notes):
            assert verdict == ("denied" if is_refused else "allowed"), (notes, error)
        return notes


def _words(line, project):
    words = shlex.split(line.replace("{project}", project))
    return words if "--project" in words or words[0] == "query" else [*words, "--project", project]


@pytest.fixture(scope="module")
def site():
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        yield Site(lxd)


NESTING = "config set c1 security.nesting=true; storage volume create fast data; snapshot c2 old"


def test_case_93_a_breach_stops_the_changes_that_lxd_checks_and_no_others(site):
    project = site.project(f"{NESTING}; storage volume snapshot fast data old", R)
    for line in (
        "init --empty c3",
        "copy c2 c3",
        "copy c2/old c3",
        "config set c2 user.note=x",
        "config set c1 user.note=x",
        "config device add c2 t none",
        "profile add c2 spare",
        "profile set spare user.note=x",
        "restore c2 old",
        "move c2 --storage slow",
        "storage volume create fast more",
        "storage volume set fast data user.note=x",
        "storage volume restore fast data old",
        "storage volume copy fast/data fast/more",
        "storage volume move fast/data slow/data",
        "project set {project} user.note=x",
        "project set {project} restricted.backups=allow",
        """query -X PATCH -d '{"config": {"user.note": "x"}}' /1.0/instances/c1?project={project}""",
    ):
        notes = site.expect(line, project, is_refused=True)
        assert "instance c1 has security.nesting=true" in notes and "restricted.containers.nesting=block" in notes
    for line in (
        "rebuild --empty c1",
        "snapshot c1",
        "rename c2 c4",
        "profile create more",
        "profile rename more most",
        "storage volume snapshot fast data",
        "storage volume rename fast data datum",
        "delete c4",
    ):
        site.expect(line, project, is_refused=False)


def test_sending_an_instance_to_another_server_is_not_checked(site):
    project = site.project(NESTING, R)
    line = """query -X POST -d '{"migration": true}' /1.0/instances/c1?project={project}"""
    site.expect(line, project, is_refused=False)


HOST_DISK = "config device add c1 d disk source=/srv path=/d"
PATHS = f"{R} restricted.devices.disk=allow restricted.devices.disk.paths="
ISOLATED = f"{R} restricted.containers.privilege=isolated"
ISOLATE = "profile set default security.idmap.isolated=true"
REPLACE = """query --wait -X PUT -d '{"description": "new"}' /1.0/profiles/spare?project={project}"""
CPU = "profile set default limits.cpu=1"


@pytest.mark.parametrize(
    ("before", "settings", "line", "is_refused"),
    [
        (NESTING, R, "config unset c1 security.nesting", False),
        (NESTING, R, "config set c1 security.nesting=false", False),
        (NESTING, R, "config set c1 security.nesting=", False),
        ("profile set spare raw.lxc=lxc.log.level=1", R, REPLACE, False),
        (NESTING, R, "project set {project} restricted.containers.nesting=allow", False),
        (NESTING, R, "project unset {project} restricted", False),
        (f"{NESTING}; config set c2 security.nesting=true", R, "config unset c1 security.nesting", True),
        (NESTING, "", "project set {project} restricted=true", True),
        (NESTING, "", "project set {project} restricted=true restricted.containers.nesting=allow", False),
        ("config set c1 raw.lxc=lxc.log.level=1", R, "config unset c1 raw.lxc", False),
        ("config set c1 raw.lxc=lxc.log.level=1", R, "config set c1 raw.lxc=", True),
        ("profile set spare raw.lxc=lxc.log.level=1", R, "init --empty c3", True),
        ("profile set spare raw.lxc=lxc.log.level=1", R, "profile unset spare raw.lxc", True),
        ("profile set spare security.nesting=true", R, "profile unset spare security.nesting", False),
        ("config set c1 'raw.idmap=uid 1000 1000'", f"{R} restricted.idmap.uid=1000", "init --empty c3", False),
        ("config set c1 'raw.idmap=uid 1000 1000'", f"{R} restricted.idmap.uid=1001", "init --empty c3", True),
        (HOST_DISK, R, "config device remove c1 d", False),
        (HOST_DISK, R, "config device set c1 d readonly=true", True),
        (HOST_DISK, f"{PATHS}/srv", "config device set c1 d readonly=true", False),
        (HOST_DISK, f"{PATHS}/srv", "project set {project} restricted.devices.disk.paths=/mnt", True),
        (HOST_DISK, f"{PATHS}/mnt", "init --empty c3", True),
        (HOST_DISK, f"{PATHS}/mnt", "config device set c1 d source=/mnt", False),
        ("network attach br0 c1 e", f"{R} restricted.networks.access=other", "network detach br0 c1", False),
        ("network attach br0 c1 e", R, "project set {project} restricted.networks.access=other", True),
        ("network attach br0 c1 e", R, "project set {project} restricted.networks.access=br0", False),
        (ISOLATE, ISOLATED, "init --empty c3", False),
        (ISOLATE, ISOLATED, "init --empty c3 -p spare --storage fast", True),
        (ISOLATE, R, "project set {project} restricted.containers.privilege=isolated", False),
        ("", R, "project set {project} restricted.containers.privilege=isolated", True),
        ("", ISOLATED, ISOLATE, False),
        ("", ISOLATED, "config set c1 security.idmap.isolated=true", True),
        (
            f"{ISOLATE}; config set c1 security.idmap.isolated=true",
            ISOLATED,
            "config unset c1 security.idmap.isolated",
            False,
        ),
        (CPU, "limits.cpu=3", "init --empty c3", False),
        (CPU, "limits.cpu=2", "init --empty c3", True),
        (CPU, "limits.cpu=1", "config set c2 user.note=x", True),
        (CPU, "limits.cpu=1", "storage volume create fast more", True),
        ("config set c1 limits.cpu=1", "limits.cpu=9", "config set c1 user.note=x", True),
        ("config set c1 limits.cpu=1", "limits.cpu=9", "config set c2 limits.cpu=1", False),
    ],
)
def test_what_mends_or_meets_a_breach(site, before, settings, line, is_refused):
    site.expect(line, site.project(before, settings), is_refused)


@pytest.mark.parametrize(
    ("settings", "line", "is_refused"),
    [
        (R, "init --empty c3 -p default -p lent", False),
        ("", "project set {project} limits.cpu=9", True),
        ("", "project set {project} limits.disk=1GiB", True),
    ],
)
def test_lxd_leaves_out_borrowed_profiles(site, settings, line, is_refused):
    project = site.project("profile add c1 lent; profile add c2 lent", settings, borrows=True)
    site.expect(line, project, is_refused)


@pytest.mark.parametrize("verb", ["copy", "move"])
@pytest.mark.parametrize(
    ("before", "flags", "is_refused"),
    [
        ("", "", False),
        ("config set c1 security.nesting=true", "", True),
        ("config set c1 security.nesting=true", "-c security.nesting=false", False),
        ("profile set default security.nesting=true", "", False),
        (HOST_DISK, "", True),
        ("config set c1 limits.cpu=2", "", True),
    ],
)
def test_an_instance_brings_its_own_config_from_another_project(site, verb, before, flags, is_refused):
    bring = BRING.replace("{free}", site.project(before))
    site.expect(f"{verb} c1 c3 {flags} {bring}", site.project(CPU, f"{R} limits.cpu=3"), is_refused)


def test_case_94_a_project_fills_up(site):
    project = site.project(f"delete c1 c2; {CPU}", "limits.cpu=1")
    site.expect("init --empty a", project, is_refused=False)
    assert "limits.cpu=1" in site.expect("init --empty b", project, is_refused=True)


@pytest.mark.parametrize(("limit", "is_refused"), [("130MiB", False), ("129MiB", True)])
def test_a_virtual_machine_counts_the_volume_for_its_state(site, limit, is_refused):
    """A virtual machine that passes the check may still fail for lack of a hypervisor."""
    verdict, notes, error = site.compare("init --empty v --vm", site.project("", f"limits.disk={limit}"))
    assert (verdict, bool(REFUSAL.search(error))) == ("denied" if is_refused else "allowed", is_refused), (notes, error)


VALUES = {
    "limits.cpu": ("1", "1", "2", "3", "0-1"),
    "limits.memory": ("64MiB", "100MB", "128MiB", "256MiB", "10%"),
    "limits.processes": ("10", "20", "50"),
}
LIMITS = {
    "limits.cpu": ("3", "5", "8"),
    "limits.memory": ("256MiB", "400MB", "1GiB"),
    "limits.processes": ("40", "90"),
    "limits.disk": ("40MiB", "70MiB", "100MB"),
    "limits.disk.pool.slow": ("10MiB", "30MiB"),
}


def random_line(rng, site, project, new):
    """A change that may move one of the project's totals. `new` is a name that nothing has yet."""
    instances = [one["name"] for one in site.lxd.call("GET", f"/1.0/instances?recursion=1&project={project}")]
    listed = site.lxd.call("GET", f"/1.0/storage-volumes?recursion=1&project={project}")
    volumes = sorted((one["pool"], one["name"]) for one in listed if one["type"] == "custom")
    instance, profile, pool = (
        rng.choice(sorted(instances)),
        rng.choice(("default", "spare")),
        rng.choice(("fast", "slow")),
    )
    key, limit, size = rng.choice(list(VALUES)), rng.choice(list(LIMITS)), f"size={rng.choice((5, 10, 20, 30))}MiB"
    setting = f"{key}={rng.choice(VALUES[key])}"
    flags = rng.choice(
        ("", "", f"-c {setting}", f"-d root,{size}", f"-s {pool}", f"-s {pool} -d root,{size}", "-p default -p spare")
    )
    lines = [
        f"init --empty {new} {flags}",
        f"copy {instance} {new} {flags}",
        f"move {instance} {new} -s {pool} {rng.choice(('', f'-c {setting}', f'-d root,{size}'))}",
        f"config set {instance} {setting}",
        f"config unset {instance} {key}",
        f"config device {rng.choice(('set', 'override'))} {instance} root {size}",
        f"config device remove {instance} root",
        f"profile set {profile} {setting}",
        f"profile unset {profile} {key}",
        f"profile device set default root {size}",
        f"profile {rng.choice(('add', 'remove'))} {instance} spare",
        f"profile assign {instance} {rng.choice(('default', 'spare,default', 'default,spare'))}",
        f"project set {project} {limit}={rng.choice(LIMITS[limit])}",
        f"storage volume create {pool} {new} {rng.choice((size, size, ''))}",
    ]
    if len(instances) > 2:
        lines += [f"delete {instance}"] * 2
    if volumes:
        home, volume = rng.choice(volumes)
        lines += [
            f"storage volume set {home} {volume} {size}",
            f"storage volume {rng.choice(('copy', 'move'))} {home}/{volume} {pool}/{new}",
            f"storage volume delete {home} {volume}",
        ]
    return rng.choice(lines)


@pytest.mark.parametrize("seed", range(6))
def test_random_changes_add_up_as_in_lxd(site, seed):
    rng = random.Random(seed)
    base = " ".join(f"{key}={values[0]}" for key, values in VALUES.items())
    limits = " ".join(f"{key}={rng.choice(LIMITS[key])}" for key in rng.sample(list(LIMITS), 3))
    project = site.project(f"profile set default {base}", limits)
    seen = set()
    for step in range(50):
        line = random_line(rng, site, project, f"n{step}")
        verdict, notes, error = site.compare(line, project)
        is_refused = bool(REFUSAL.search(error))
        if error and not is_refused:  # It failed for another cause, such as a device that is not there.
            continue
        if not (is_refused and verdict == "unknown" and SNAP in notes):
            assert verdict == ("denied" if is_refused else "allowed"), (step, line, notes, error)
        seen.add(verdict)
    assert seen >= {"allowed", "denied"}
