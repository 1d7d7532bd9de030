"""`lxc` configurations that log in to a real daemon as one of a world's callers."""

import json
import shutil
import tempfile
from pathlib import Path

from tests.support.remotes import https_environ


def login_environ(lxd, caller):
    """Variables under which the default remote is `lab`, with the caller's certificate or token."""
    folder = Path(tempfile.mkdtemp(dir=lxd.dir))
    method = caller.subject.partition("/")[0]
    environ = https_environ(folder, f"https://{lxd.address}", auth_type="oidc" if method == "oidc" else "tls")
    (folder / "servercerts").mkdir()
    shutil.copy(lxd.server_certificate, folder / "servercerts/lab.crt")
    if method == "oidc":
        (folder / "oidctokens").mkdir()
        tokens = {"access_token": caller.credential, "token_type": "Bearer", "IDToken": "", "IDTokenClaims": None}
        (folder / "oidctokens/lab.json").write_text(json.dumps(tokens))
    elif method == "bearer":
        environ["LXD_AUTH_BEARER_TOKEN"] = caller.credential
    else:
        shutil.copy(caller.credential.crt, folder / "client.crt")
        shutil.copy(caller.credential.key, folder / "client.key")
    return environ | {"LXD_DIR": str(folder / "no-daemon")}
