"""The bench with names that LXD cannot put to its OpenFGA."""

from tests.lab.bench import Bench

_COLONS = """
image alias create local:a:v1 {image} --project web
image import other.tar --public --alias p:v1
snapshot app x:y --project web
query -X POST /1.0/instances/app/backups?project=web --wait -d '{{"name": "x:y", "instance_only": true}}'
storage volume create slow v:1 --project web
storage volume snapshot slow v:1 monday --project web
storage volume snapshot slow data x:y --project web
profile create local:p:1 --project web
image import other.tar --alias q:v1 --project web
project create odd
profile create local:p:1 --project odd
"""


class Colons(Bench):
    """Aliases, snapshots, a backup, a volume and profiles with a colon. The image `p:v1` is public."""

    def furnish(self) -> None:
        self.as_root(_COLONS.format(image=self.names["FINGERPRINT"]))
