"""The manual's recipe for a tenant, and the audit's commands, work on a real server."""

import json
import shlex
from datetime import timedelta

from docs.scripts.examples import BLOCK, ROOT
from tests.lab.daemon import Daemon
from tests.lab.image_server import ImageServer
from tests.lab.running import busybox_image, show_own_interfaces, whole_sysfs
from tests.support.live import BINARIES, live_world, needs_lxd

pytestmark = needs_lxd


def findings(lxd):
    return json.loads(lxd.run("lxauth", "audit", "-f", "json", "--fail-on", "never").stdout)


def run_lines(lxd, script, env):
    for line in script.splitlines():
        done = lxd.run(*shlex.split(line), env=env, check=False)
        assert done.returncode == 0, (line, done.stderr)
    return done.stdout


def test_the_tenant_of_the_recipe_runs_an_instance_on_a_plain_bridge(tmp_path):
    recipes = (ROOT / "docs/administrator/recipes.md").read_text()
    section = recipes.partition("## Confining a tenant")[2].partition("\n## ")[0]
    (_, setting_up), (_, using) = BLOCK.findall(section)
    show_own_interfaces()
    busybox_image(tmp_path)
    with whole_sysfs(), Daemon(BINARIES) as lxd:
        lxd.run("lxc", "storage", "create", "default", "dir")
        if "image_registries" in lxd.extensions:  # It would fetch the image only through a registry.
            lxd.run("lxc", "image", "import", tmp_path / "busybox.tar", "--alias", "24.04")
            source = "24.04"
        else:
            hub, source = ImageServer(lxd), "hub:24.04"
            hub.publish("24.04", (tmp_path / "busybox.tar").read_bytes())
            hub.add_as("hub", lxd.env)
        token = run_lines(lxd, setting_up.replace("ubuntu:24.04", source), lxd.env).strip()
        assert [one["rule"] for one in findings(lxd) if one["severity"] != "info"] == ["token-pending"]
        tenant = lxd.env | {"LXD_CONF": str(tmp_path / "tenant"), "LXD_DIR": str(tmp_path / "no-daemon")}
        try:
            run_lines(lxd, using.replace("TOKEN", token), tenant)
            (instance,) = json.loads(run_lines(lxd, "lxc list acme: -f json", tenant))
            assert (instance["status"], instance["state"]["network"]["eth0"]["state"]) == ("Running", "up")
            assert instance["expanded_devices"]["eth0"]["network"] == "acme-br"
            assert {one["severity"] for one in findings(lxd)} <= {"info"}
            run_lines(lxd, "lxc snapshot acme:c1\nlxc storage volume create acme:default data", tenant)
            for escape in ("network create acme:own", "config set acme:c1 security.privileged=true"):
                assert lxd.run("lxc", *escape.split(), env=tenant, check=False).returncode == 1
        finally:
            lxd.run("lxc", "stop", "--force", "--all", "--project", "acme", check=False)


def test_every_command_of_the_audit_can_be_run_and_ends_its_finding():
    with live_world("team") as (lxd, _):
        lxd.run("lxc", "project", "set", "vault", "restricted.devices.pci=allow")
        lxd.run("lxc", "project", "set", "lab", "restricted.snapshots=allow")
        lxd.run("lxc", "config", "set", "core.metrics_authentication=false")
        lxd.run("lxauth", "identity", "create", "tls/awaited", "--group", "deploy")
        mendable = [one for one in findings(lxd) if one["fix"].startswith(("lxc ", "lxauth "))]
        assert len({one["rule"] for one in mendable}) >= 6
        run_lines(lxd, "\n".join(one["fix"] for one in mendable), lxd.env)
        assert [one for one in findings(lxd) if one in mendable] == []


def test_a_bearer_cannot_outlast_its_token_as_a_certificate_can():
    with Daemon(BINARIES) as lxd:
        short, long = lxd.certificate("carl", timedelta(days=2)), lxd.certificate("carl")
        lxd.run("lxauth", "identity", "create", "tls/carl", short.crt)
        lxd.client(short).patch("/1.0/auth/identities/tls/carl", json={"tls_certificate": long.pem})
        assert lxd.client(long).get("/1.0").json()["metadata"]["auth"] == "trusted"
        if "auth_bearer" in lxd.extensions:
            lxd.run("lxauth", "identity", "create", "bearer/carl")
            token = lxd.run(
                "lxauth", "identity", "token", "issue", "bearer/carl", "--expiry", "2d", "-q"
            ).stdout.strip()
            assert lxd.client(token).get("/1.0").json()["metadata"]["auth"] == "trusted"
            renewal = lxd.client(token).post("/1.0/auth/identities/bearer/carl/token", json={"expiry": "1y"})
            assert renewal.status_code == 403
