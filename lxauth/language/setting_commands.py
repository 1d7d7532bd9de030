"""Project settings as commands that can be pasted into a shell."""

from collections.abc import Iterable, Iterator

from lxauth.language.requirements import Setting
from lxauth.language.words import on_remote
from lxauth.state.inventory import grouped
from lxauth.text.spelling import shell_words


def setting_commands(settings: Iterable[Setting], remote: str = "") -> Iterator[str]:
    """One for each project, since one setting without the next may open more than both do."""
    for name, changes in grouped((one.project, f"{one.key}={one.lifted}") for one in sorted(set(settings))).items():
        project = on_remote(remote, name)
        yield shell_words(["lxc", "project", "set", *(["--"] if project.startswith("-") else []), project, *changes])
