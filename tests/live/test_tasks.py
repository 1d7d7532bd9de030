"""Each task's verdict against the real `lxc`: with all of its grants, and with each one missing."""

import io
import select
import shlex
import subprocess
import tarfile
from itertools import count

import pytest

from lxauth import connect
from lxauth.words.tasks import TASKS
from tests.lab.entities import grantable
from tests.support.live import live_world, needs_lxd
from tests.support.logins import login_environ

pytestmark = needs_lxd

# The grants are written out here, so that a need which the table lacks or invents shows as a wrong verdict.
VIEW, SEE, EDIT = "project web can_view", "instance {c} can_view project=web", "instance {c} can_edit project=web"
CREATE, PUBLISH = "project web can_create_instances", "project web can_create_images"
IMAGE = ["image_alias base can_view project=web", "image {image} can_view project=web"]
DEFAULT, NETWORK = "project default can_view", "network br0 can_view project=default"
OTHER = ["project lab can_view", "project lab can_create_instances"]


def on(entitlement):
    return f"instance {{c}} {entitlement} project=web"


# A task with its keys, a command of it, and its grants besides the view of `web`.
CASES = [
    ("list", "list", [SEE]),
    ("list-all", "list --all-projects", [SEE]),
    ("info", "info {c}", [SEE]),
    ("info", "config show {c}", [SEE]),
    ("monitor", "monitor --type lifecycle", ["project web can_view_events"]),
    ("monitor-operations", "monitor --type operation", ["project web can_view_operations"]),
    ("monitor-log", "monitor --type logging", ["server can_view_events"]),
    ("metrics", "query /1.0/metrics?project=web", ["project web can_view_metrics"]),
    ("metrics-all", "query /1.0/metrics", ["server can_view_metrics"]),
    ("start", "start {c}", [SEE, on("can_update_state")]),
    ("stop", "stop {c}", [on("can_update_state")]),
    (
        "stop-all",
        "stop --all --project vault",
        ["project vault can_view", *(f"instance {name} can_update_state project=vault" for name in ("app", "db"))],
    ),
    ("restart", "restart {c}", [on("can_update_state")]),
    ("console-log", "console {c} --show-log", [SEE]),
    ("file-pull", "file pull {c}/note {tmp}/pulled", [on("can_access_files")]),
    ("file-push", "file push {tmp}/note {c}/pushed", [on("can_access_files")]),
    ("file-push", "file delete {c}/note", [on("can_access_files")]),
    ("snapshot", "snapshot {c} s2", [on("can_manage_snapshots")]),
    ("restore", "restore {c} s1", [EDIT]),
    ("snapshot-delete", "delete {c}/s1", [SEE, on("can_manage_snapshots")]),
    ("export", "export {c} {tmp}/out.tar.gz", [SEE, on("can_manage_backups")]),
    ("import", "import {tmp}/backup.tar.gz {new}", [CREATE]),
    ("config-set", "config set {c} user.note=x", [EDIT]),
    ("rename", "rename {c} {new}", [EDIT]),
    ("rename", "move {c} {new}", [EDIT]),
    ("rebuild image=base", "rebuild base {c}", [EDIT, *IMAGE]),
    ("delete", "delete {c}", [on("can_delete")]),
    ("delete-running", "delete --force {c}", [on("can_delete")]),
    ("volume-attach", "storage volume attach slow data {c} data /mnt", [EDIT]),
    ("volume-attach", "config device add {c} data disk pool=slow source=data path=/mnt", [EDIT]),
    ("network-attach network=br0", "network attach br0 {c} eth0", [EDIT, NETWORK, DEFAULT]),
    ("nic-add", "config device add {c} eth0 nic network=br0", [EDIT]),
    ("profile-add", "profile add {c} large", [EDIT]),
    ("create image=base", "init base {new}", [CREATE, *IMAGE]),
    ("create image={image}", "init {image} {new}", [CREATE, *IMAGE]),
    ("create-empty", "init --empty {new}", [CREATE]),
    ("create-storage image=base", "init base {new} --storage slow", [CREATE, *IMAGE]),
    ("create-profile image=base", "init base {new} -p default -p large", [CREATE, *IMAGE]),
    ("create-network image=base network=br0", "init base {new} --network br0", [CREATE, *IMAGE, NETWORK, DEFAULT]),
    (
        "create-borrowed image=base",
        "init base {new} --project lab",
        [*OTHER, DEFAULT, *(grant.replace("=web", "=default") for grant in IMAGE)],
    ),
    ("copy", "copy {c} {new}", [SEE, CREATE]),
    ("copy", "copy {c}/s1 {new}", [SEE, CREATE]),
    ("copy-across target_project=lab", "copy {c} {new} --target-project lab", [SEE, *OTHER]),
    ("move-across target_project=lab", "move {c} {new} --target-project lab", [EDIT, *OTHER]),
    ("publish", "publish {c}", [SEE, PUBLISH]),
    ("publish-alias", "publish {c} --alias {new}", [SEE, PUBLISH, "project web can_create_image_aliases"]),
]
NOT_TRIED = {"exec", "console", "file-mount"}  # They need a running instance, or sshfs.
# These get past every check, and then fail on an instance that has no program to run.
AFTER_THE_CHECKS = {"start": "--show-log", "stop": "already stopped", "restart": "already stopped"}
_numbers = count()


class Bench:
    def __init__(self, lxd, access, folder):
        self.lxd, self.access, self.folder = lxd, access, folder
        access.group("trial")
        self.environ = lxd.env | login_environ(lxd, access.tls("trial", "trial"))
        self.image = self._replace_image()
        (folder / "note").write_text("hello\n")
        self.root("init", "base", "seed")
        self.root("export", "seed", str(folder / "backup.tar.gz"))
        self.root("delete", "seed")

    def _replace_image(self):
        """The estate's own image has no files, and LXD makes no instance of such."""
        buffer = io.BytesIO()
        with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as archive:
            for name, data in {"metadata.yaml": b"architecture: x86_64\ncreation_date: 1\n", "rootfs/a": b"a"}.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
        for project in ("web", "default"):
            upload = {"content": buffer.getvalue(), "headers": {"Content-Type": "application/octet-stream"}}
            image = self.lxd.call("POST", f"/1.0/images?project={project}", **upload)["metadata"]["fingerprint"]
            self.lxd.call("PUT", f"/1.0/images/aliases/base?project={project}", {"target": image})
        return image

    def root(self, *words):
        done = self.lxd.run("lxc", *words, "--project", "web", check=False)
        assert done.returncode == 0, done.stderr

    def names(self, command):
        """Makes an instance for one attempt."""
        name = f"c{next(_numbers)}"
        if "{c}" in command or command.startswith(("list", "monitor")):
            source = {"type": "image", "alias": "base"}
            self.lxd.call("POST", "/1.0/instances?project=web", {"name": name, "source": source})
        if "--show-log" in command:
            (self.lxd.dir / f"logs/web_{name}").mkdir(exist_ok=True)
            (self.lxd.dir / f"logs/web_{name}/console.log").write_text("booted\n")
        if "s1" in command:
            self.lxd.call("POST", f"/1.0/instances/{name}/snapshots?project=web", {"name": "s1"})
        if "{c}/note" in command or command.startswith("publish"):  # An image can be published only once.
            self.lxd.call("POST", f"/1.0/instances/{name}/files?project=web&path=/note", content=name)
        return {"c": name, "new": f"{name}-new", "image": self.image, "tmp": self.folder}

    def grant(self, grants):
        """LXD refuses a group that lacks a project's view, so those not wanted are deleted from its database."""
        known = {e.words(x): (e, x) for e, entitlements in grantable(self.lxd).items() for x in entitlements}
        unwanted = [name for name in ("web", "lab", "vault", "default") if f"project {name} can_view" not in grants]
        self.access.set_grants("trial", [known[one] for one in (*grants, *(f"project {n} can_view" for n in unwanted))])
        for name in unwanted:
            self.lxd.sql(
                "DELETE FROM auth_groups_permissions WHERE entity_type = 3 AND entitlement = 'can_view' "
                f"AND entity_id = (SELECT id FROM projects WHERE name = '{name}') "
                "AND auth_group_id = (SELECT id FROM auth_groups WHERE name = 'trial')"
            )

    def watch(self, words, instance):
        """Whether `lxc monitor` shows anything of an administrator's changes."""
        with subprocess.Popen(["lxc", *words], env=self.environ, stdout=subprocess.PIPE, text=True) as monitor:
            for number in range(15):
                self.root("config", "set", instance, f"user.tick={number}")
                if select.select([monitor.stdout], [], [], 0.1)[0]:
                    break
            monitor.kill()
            return bool(monitor.stdout.read().strip()), ""

    def attempt(self, task, words, instance):
        if task.startswith("monitor"):
            return self.watch(words, instance)
        done = subprocess.run(["lxc", *words], env=self.environ, input="", capture_output=True, text=True, timeout=120)
        if task in ("list", "list-all"):
            return f" {instance} " in done.stdout, done.stderr
        return done.returncode == 0 or AFTER_THE_CHECKS.get(task, "\0") in done.stderr, done.stderr


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with live_world("team") as (lxd, access):
        yield Bench(lxd, access, tmp_path_factory.mktemp("tasks"))


def test_every_task_is_tried_or_cannot_be():
    assert {case[0].split()[0] for case in CASES} | NOT_TRIED == set(TASKS) - {"launch"}  # It is `create`.


@pytest.mark.parametrize(("asked", "command", "grants"), CASES, ids=[case[1] for case in CASES])
def test_the_verdict_is_whether_lxc_works(bench, asked, command, grants):
    task, wrong = asked.split()[0], []
    if task == "delete-running" and "instance_force_delete" not in bench.lxd.extensions:
        pytest.skip("what this client needs depends on whether the instance runs")
    project = command.partition("--project ")[2] or "web"
    grants = [VIEW, *grants] if project == "web" else grants
    for missing in (None, *grants):
        names = bench.names(command)
        bench.grant([grant.format(**names) for grant in grants if grant != missing])
        words = shlex.split(command.format(**names))
        if "--project" not in words and "--all-projects" not in words and words[0] != "query":
            words += ["--project", "web"]
        about = {"instance": f"instance {names['c']}", "project": f"project {project}", "server": "server"}
        with connect(environ=bench.lxd.env) as inspector:
            verdicts = [inspector.check(f"tls/trial {about[TASKS[task].on[0]]} {asked.format(**names)} project=web")]
            is_filtered = missing == SEE if task.startswith("list") else task.startswith("monitor") and missing != VIEW
            if not is_filtered:  # The command succeeds, and only shows less.
                verdicts.append(inspector.check(["tls/trial", "lxc", *words]))
        works, error = bench.attempt(task, words, names["c"])
        assert works or missing, error
        if {str(decision.verdict) for decision in verdicts} != {"allowed" if works else "denied"}:
            wrong.append((missing, [str(decision.verdict) for decision in verdicts], works, error))
    assert not wrong
