"""The bench with image registries."""

from tests.lab.bench import Bench

_REGISTRIES = """
image registry create hub --protocol simplestreams url={address}
image registry create own --protocol simplestreams url={address}/ user.note=x
project create listed
profile device add default root disk pool=fast path=/ --project listed
init --empty c1 --project listed
project set listed restricted=true restricted.registries=own
project create closed
profile device add default root disk pool=fast path=/ --project closed
init --empty c1 --project closed
project set closed restricted=true restricted.registries=block
"""


class Registries(Bench):
    """The image server is two registries: `hub`, which is a remote of `lxc` too, and `own`, which is not."""

    roles = (("project web operator", "project listed operator", "project closed operator"), ("server viewer",))

    def furnish(self) -> None:
        # A registry has no certificate of its own, so the daemon must take the image server's for a CA's.
        self.lxd.env["SSL_CERT_FILE"] = str(self.lxd.dir / "server.crt")
        self.lxd.stop()
        self.lxd.launch()
        self.lxd.wait_until_ready()
        self.as_root(_REGISTRIES.format(address=self.hub.address))
