"""A shell outlives its owner's identity, and the preview's advice ends it."""

import re
import subprocess

from tests.lab.running import busybox_image
from tests.support.live import live_world, needs_lxd

pytestmark = needs_lxd


def answers(shell):
    shell.stdin.write("echo here\n")
    shell.stdin.flush()
    return shell.stdout.readline() == "here\n"


def test_a_shell_stays_until_the_advice_is_followed(cli, tmp_path):
    busybox_image(tmp_path)
    with live_world("team") as (lxd, access):
        lxd.run("lxc", "image", "import", tmp_path / "busybox.tar", "--alias", "busybox")
        lxd.run("lxc", "launch", "busybox", "live", "--no-profiles", "-s", "fast", "-c", "security.privileged=true")
        command, pipe = [lxd.binaries / "lxc", "exec", "live", "--", "sh"], subprocess.PIPE
        own = lxd.remote_env(access.tls("leaver", "platform").credential)
        with subprocess.Popen(command, env=own, stdin=pipe, stdout=pipe, text=True) as shell:
            try:
                assert answers(shell)
                deleted = cli("identity delete tls/leaver", env={x: lxd.env[x] for x in ("LXD_DIR", "LXD_CONF")})
                assert deleted.code == 0 and answers(shell)
                advice = re.search(r"`(lxc [^`]*INSTANCE)`", deleted.err)[1]
                lxd.run(*advice.replace("INSTANCE", "live").split())
                shell.wait(30)
            finally:
                lxd.run("lxc", "stop", "live", "--force", check=False)
