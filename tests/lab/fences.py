"""Tries whether ordinary `lxc` commands carry a tenant over a project's fence, and records which did. Run it as root:

    .ci/isolated .venv/bin/python -m tests.lab.fences BINARIES

The head of `tests/recorded/paths/cases.yaml` says what a case holds.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import lxauth
from tests.lab.access import Access
from tests.lab.daemon import Daemon
from tests.lab.image_server import image
from tests.support.fences import CASES, FOLDER, is_alone
from tests.trials.rows import write_gzip

_ROOT_DISK = "profile device add default root disk path=/ pool=fast"
_CONTENTS = (
    "init base db --project VAULT",
    "init base app --project VAULT",
    "storage volume create fast secret --project VAULT",
    "init base mine --project OWN",
    "auth group create SELF",
)
_PATIENCE = 60
BATCH = 25
"""How many cases share a daemon. It slows down as it fills."""
_last_fingerprint = re.compile(r".*\b([0-9a-f]{64})\b", re.DOTALL).match


@contextmanager
def _id_ranges():
    """Give root the IDs for unprivileged containers and for `raw.idmap`, in this mount namespace only."""
    with tempfile.NamedTemporaryFile("w") as ranges, ExitStack() as mounts:
        print("root:1000000:1000000000\nroot:0:1\nroot:1000:1", file=ranges, flush=True)
        for path in filter(Path.exists, (Path("/etc/subuid"), Path("/etc/subgid"))):
            subprocess.run(["mount", "--bind", ranges.name, path], check=True)
            mounts.callback(subprocess.run, ["umount", "--lazy", path], check=True)
        yield


@contextmanager
def server_with_pool(binaries):
    """Start a daemon whose default profile has a disk on the pool `fast`."""
    with _id_ranges(), Daemon(binaries) as lxd:
        lxd.run("lxc", "storage", "create", "fast", "dir")
        lxd.run("lxc", *_ROOT_DISK.split())
        yield lxd


@contextmanager
def fences(binaries, laptop, base_image=None):
    """Start a daemon for cases. `laptop` is a second daemon, which every caller administers."""
    with server_with_pool(binaries) as lxd:
        site = Fences(lxd, laptop, base_image or image("marker"))
        try:
            yield site
        finally:
            site.access.issuer.shutdown()
            site.access.issuer.server_close()


class Fences:
    """A daemon on which each case gets two restricted projects and a caller of its own."""

    _prepared = 0  # Counts over all daemons, since they share a laptop.

    def __init__(self, lxd, laptop, base_image):
        self.lxd, self.laptop, self.access = lxd, laptop, Access(lxd)
        self._image = lxd.dir / "base.tar"
        self._image.write_bytes(base_image)
        lxd.run("lxc", "image", "import", self._image, "--alias", "base")

    def prepare(self, case):
        """Build the case's projects and caller, and return the case with its names filled in."""
        Fences._prepared += 1
        names = {word: f"{word.lower()}{Fences._prepared}" for word in ("VAULT", "OWN", "SELF", "OTHER")}
        folder = self.lxd.dir / f"folder{Fences._prepared}"
        folder.mkdir()
        spare = self.lxd.certificate(f"spare{Fences._prepared}")
        names |= {"FOLDER": str(folder), "SPARE_FILE": str(spare.crt), "SPARE_ID": spare.fingerprint}
        names["SPARE_BASE64"] = spare.base64

        def named(text):
            return re.sub("|".join(names), lambda found: names[found[0]], text)

        borrows = case.get("borrows", {})
        lines = [line for project in ("VAULT", "OWN") for line in self._project(project, borrows.get(project, []))]
        lines += [*_CONTENTS, *case.get("setup", [])]
        lines += [f"auth group permission add SELF {grant}" for grant in case.get("grants", [])]
        for line in lines:
            done = self.lxd.run("lxc", *shlex.split(named(line)), check=False, cwd=folder)
            if done.returncode:
                raise RuntimeError(f"{case['name']}: lxc {line}: {done.stderr}")
        if "certificate" in case:
            caller = self.access.legacy(names["SELF"], [named(project) for project in case["certificate"]])
        else:
            caller = self.access.tls(names["SELF"], names["SELF"])
        prepared = json.loads(named(json.dumps(case)))
        question = f"{caller.subject} {prepared.get('target', '')}"
        return prepared | {"names": names, "caller": caller, "spare": spare, "question": question}

    def _project(self, project, borrowed):
        """Yield the lines that make a project, which takes the `borrowed` kinds from `default`."""
        features = "".join(f" -c features.{kind}=false" for kind in borrowed)
        yield f"project create {project}{features}"
        if "profiles" not in borrowed:  # LXD restricts only a project that has its own profiles.
            yield f"project set {project} restricted=true restricted.networks.access=none"
            yield f"{_ROOT_DISK} --project {project}"
        if "images" not in borrowed:
            yield f"image import {self._image} --alias base --project {project}"

    def environment(self, certificate):
        """Return an environment in which `lxc` has this certificate, and the remotes `lab` and `laptop`."""
        env = self.lxd.remote_env(certificate)
        config = Path(env["LXD_CONF"], "config.yml")
        remote = f"  laptop:\n    addr: https://{self.laptop.address}\n    auth_type: tls\n    protocol: lxd\n"
        config.write_text(config.read_text().replace("aliases:", remote + "aliases:"))
        shutil.copy(self.laptop.server_certificate, config.parent / "servercerts" / "laptop.crt")
        return env

    def attempt(self, case):
        """Run a prepared case's lines as its caller. Return the first error, or an empty text if all worked."""
        certificate = case["caller"].credential
        trust = {"type": "client", "name": case["names"]["SELF"], "certificate": certificate.base64}
        self.laptop.call("POST", "/1.0/certificates", trust)
        own, spare = self.environment(certificate), self.environment(case["spare"])
        lines = [(own, line) for line in case["does"]] + [(spare, line) for line in case.get("then", [])]
        printed = ""
        for number, (env, line) in enumerate(lines, 1):
            if "FINGERPRINT" in line:
                line = line.replace("FINGERPRINT", _last_fingerprint(printed)[1])
            options = {"env": env, "check": False, "cwd": case["names"]["FOLDER"], "errors": "replace"}
            try:
                done = self.lxd.run("lxc", *shlex.split(line), timeout=_PATIENCE, **options)
            except subprocess.TimeoutExpired:
                raise RuntimeError(f"{case['name']}: lxc {line} did not return") from None
            if done.returncode:
                error = " ".join(done.stderr.split())
                return f"line {number}: {error[-200:]}"
            printed += done.stdout
        return ""

    def connect(self):
        """Return an inspector of the daemon, over its socket."""
        return lxauth.connect(environ={name: self.lxd.env[name] for name in ("LXD_DIR", "LXD_CONF")})

    def snapshot(self):
        """Return an lxauth snapshot of the daemon, as JSON."""
        with tempfile.TemporaryDirectory() as scratch, self.connect() as inspector:
            path = Path(scratch, "snapshot.json")
            inspector.save_snapshot(path)
            document = json.loads(path.read_text())
        document["server"]["name"] = "host"  # It is the name of the recording machine.
        return document


def record(binaries, cases, folder):
    """Write what each case did, and a snapshot of each daemon from before any of its cases was attempted."""
    batches = [[case] for case in cases if is_alone(case)]
    sharing = [case for case in cases if not is_alone(case)]
    batches += [sharing[start : start + BATCH] for start in range(0, len(sharing), BATCH)]
    errors, sites = {}, []
    with server_with_pool(binaries) as laptop:
        for batch in batches:
            with fences(binaries, laptop) as site:
                prepared = [site.prepare(case) for case in batch]
                questions = {case["name"]: case["question"] for case in prepared}
                sites.append({"questions": questions, "snapshot": site.snapshot()})
                for case in prepared:
                    errors[case["name"]] = site.attempt(case)
                    print(_row(case["name"], errors[case["name"]]), end="", flush=True)
    (folder / f"{laptop.version}.tsv").write_text("".join(_row(case["name"], errors[case["name"]]) for case in cases))
    write_gzip(folder / f"{laptop.version}.json.gz", json.dumps(sites))


def _row(name, error):
    """Return a case's line in the file of outcomes."""
    return f"refused\t{name}\t{error}\n" if error else f"worked\t{name}\n"


def main():
    """Record every case on the LXD that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binaries", type=Path, help="a folder with `lxd` and `lxc`")
    record(parser.parse_args().binaries.resolve(), CASES, FOLDER)


if __name__ == "__main__":
    main()
