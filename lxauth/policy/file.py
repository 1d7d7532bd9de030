"""Loads a policy: reads its files within the limits, writes out each `for_each`, and joins what they say."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lxauth.errors import FileError
from lxauth.policy.contents import GROUP, IDP_GROUP, GroupPolicy, Item, Place, Policy, PolicyProblem
from lxauth.policy.folders import policy_files
from lxauth.policy.reader import FileReader
from lxauth.policy.templates import BoundaryTemplate, GroupTemplate, growth
from lxauth.text import documents
from lxauth.text.files import MIB, file_label, read_text

SCHEMA = Path(__file__).with_name("policy.schema.json")
MAX_BYTES = 32 * MIB
_MOST_PATHS_NAMED = 3


def load_policy(path: str | Path, *more: str | Path) -> Policy:
    """Read one policy from files and folders, or from standard input for `-`.

    What is wrong with its form goes into its `problems`, and is not raised.
    """
    paths = (path, *more)
    labels = list(dict.fromkeys(map(file_label, paths)))
    label = ", ".join(labels) if len(labels) <= _MOST_PATHS_NAMED else "the policy"
    texts: list[tuple[str, str]] = []
    byte_count = 0
    for file in policy_files(paths):
        text = read_text(file, "the policy", MAX_BYTES)
        byte_count += len(text.encode())
        if texts and byte_count > MAX_BYTES:
            raise FileError(f"with `{file_label(file)}`, the policy is larger than the limit of {MAX_BYTES // MIB} MiB")
        texts.append((file_label(file), text))
    return _parse_files(texts, label)


def parse_policy(text: str, label: str) -> Policy:
    """Parse a policy of one text in YAML or JSON. What is wrong with its form goes into its `problems`."""
    return _parse_files([(label, text)], label)


def _parse_files(texts: Sequence[tuple[str, str]], label: str) -> Policy:
    """Return the policy of some files, each given as its label and its text."""
    files = []
    problems = []
    value_count = 0
    for file_name, text in texts:
        if _looks_like_snapshot(text):
            raise FileError(f"{file_name} is a snapshot, not a policy", "give it with `--snapshot`")
        file = FileReader(text, file_name, value_count)
        problems += [PolicyProblem(Place(file_name, line), message) for line, message in file.problems]
        if file.is_too_large:
            return Policy(label, {}, problems=tuple(problems))
        value_count += file.root.size
        files.append(file)

    groups = [template for file in files for template in file.groups]
    boundaries = [template for file in files for template in file.boundaries]
    if excess := _excess([*groups, *boundaries], value_count, sum(len(text) for _, text in texts)):
        return Policy(label, {}, problems=(*problems, excess))

    servers = [file.server for file in files if file.server]
    policy = Policy(
        label,
        _joined_groups(groups, problems),
        idp_groups=tuple(item for file in files for item in file.idp_groups),
        expect=tuple(item for file in files for item in file.expect),
        boundaries=tuple(boundary for template in boundaries for boundary in template.written_out()),
        accepted=tuple(acceptance for file in files for acceptance in file.accepted),
        unmanaged=tuple(item for file in files for item in file.unmanaged),
        server=_agreed_server(servers, problems),
        has_groups_key=any(file.has_groups_key for file in files),
        empty_files=tuple(file.label for file in files if file.is_empty),
    )
    return policy._replace(problems=(*problems, *_unmanaged_problems(policy)))


def _looks_like_snapshot(text: str) -> bool:
    """Return whether the text starts as a snapshot does."""
    start = text[:100]
    if '"format"' not in start:
        return False
    from lxauth.state.snapshot import FORMAT  # A plan for a live server does not otherwise need that module.

    return f'"format": "{FORMAT}"' in start


def _excess(
    templates: Iterable[GroupTemplate | BoundaryTemplate], value_count: int, character_count: int
) -> PolicyProblem | None:
    """Return a problem at the first `for_each` that would take a policy of this size over a limit, if one would."""
    for template in templates:
        if not template.for_each:
            continue
        added = growth(template)
        value_count += added.values
        character_count += added.characters
        if value_count > documents.MAX_VALUES:
            limit = f"{documents.MAX_VALUES:,} values"
        elif character_count > MAX_BYTES:
            limit = f"{MAX_BYTES // MIB} MiB"
        else:
            continue
        return PolicyProblem(template.items[0].place, f"this `for_each` takes the policy over the limit of {limit}")
    return None


def _joined_groups(templates: Iterable[GroupTemplate], problems: list[PolicyProblem]) -> dict[str, GroupPolicy]:
    """Return the groups by name, and add a problem for each that is defined a second time."""
    groups: dict[str, GroupPolicy] = {}
    for template in templates:
        if len(template.for_each) > 1 and not template.has_varying_name:
            message = f"group `{template.name.text}` has a `for_each`, so its name needs `$each`"
            problems.append(PolicyProblem(template.name.place, message))
            continue
        for name, group in template.written_out():
            if name in groups:
                problems.append(PolicyProblem(group.place, f"group `{name}` is also defined at {groups[name].place}"))
            else:
                groups[name] = group
    return groups


def _agreed_server(servers: Sequence[Item], problems: list[PolicyProblem]) -> Item | None:
    """Return the longest of the files' `server` lines, and add a problem for each that names another server."""
    if not servers:
        return None
    longest = max(servers, key=lambda server: len(server.text))
    for server in servers:
        if not longest.text.startswith(server.text):
            problems.append(PolicyProblem(server.place, f"this is not the `server` that {longest.place} names"))
    return longest


def _unmanaged_problems(policy: Policy) -> Iterator[PolicyProblem]:
    """Yield a problem for each group and IdP group that the policy defines, and also leaves to somebody else."""
    if not policy.unmanaged:
        return
    defined = [(GROUP, Item(name, group.place)) for name, group in policy.groups.items()]
    defined += [(IDP_GROUP, item) for item in policy.idp_groups]
    for kind, item in defined:
        if pattern := policy.unmanaged_by(kind, item.text):
            message = f"{kind} `{item.text}` is defined here, and `unmanaged` at {pattern.place}; keep one"
            yield PolicyProblem(item.place, message)
