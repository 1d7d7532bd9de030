"""The package declares what it imports, and says where it does not run."""

import ast
import re
import subprocess
import sys
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from docs.scripts.examples import ROOT


def declared():
    """Return the requirements in `pyproject.toml`, by name. Python 3.10 has no reader of TOML."""
    listed = re.search(r"^dependencies = (\[.*?^\])", (ROOT / "pyproject.toml").read_text(), re.DOTALL | re.MULTILINE)
    return {canonicalize_name(found.name): found for found in map(Requirement, ast.literal_eval(listed[1]))}


def test_every_imported_package_is_declared():
    imports = re.compile(r"^\s*(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?$)", re.MULTILINE)
    source = "".join(path.read_text() for path in (ROOT / "lxauth").rglob("*.py"))
    modules = {first or second for first, second in imports.findall(source)} - {"lxauth", *sys.stdlib_module_names}
    distributions = packages_distributions()
    # Python 3.10 knows only the distributions that have a `top_level.txt`. The others are named as their modules.
    names = (distributions.get(module, [module])[0] for module in modules)
    assert set(map(canonicalize_name, names)) == declared().keys()


def test_releases_that_may_break_it_are_left_out():
    assert not declared()["httpx"].specifier.contains("1.0.dev6", prereleases=True)
    assert not declared()["typer"].specifier.contains("1.0")


def on_windows(code):
    setup = "import shutil, subprocess, sys; sys.platform = 'win32'; sys.modules['fcntl'] = None"
    return subprocess.run([sys.executable, "-c", f"{setup}; {code}"], cwd=ROOT, capture_output=True, text=True)


def test_on_windows_it_fails_with_the_readmes_sentence():
    sentence = "Windows is not supported"
    assert sentence in (ROOT / "README.md").read_text()
    command = on_windows("from lxauth.cli.main import main; sys.exit(main(['who', 'server', '--demo']))")
    assert command.returncode == 2 and command.stderr.startswith(f"error: {sentence}")
    assert sentence in on_windows("import lxauth; lxauth.open_demo()").stderr.splitlines()[-1]
