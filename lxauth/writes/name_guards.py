"""The guard on names that LXD stores, and then fails on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import entity_at
from lxauth.state.features import Feature
from lxauth.state.percent_names import is_undecodable
from lxauth.state.progress import new_address_of, target_of
from lxauth.state.state import State
from lxauth.writes.objection import Objection

_LONGEST_PATH = 60_000
_WHAT = {"identity_provider_group": "IdP group"}


def unusable_names(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    caller = state.identities.get(state.caller.ref)
    is_fine_grained = caller is not None and not caller.kind.legacy
    for change in changes:
        for key in ("name", "new_name", "group", "idp_group", "description"):
            if "\0" in vars(change).get(key, ""):
                yield Objection("unusable-name", f"LXD cuts text short at a NUL: {change}", "take that character out")
        target = target_of(change)
        for address in filter(None, (target, new_address_of(change))):
            if address.key[-1] in ("", ".", "..", "/") or len(address.path) > _LONGEST_PATH:
                hint = "LXD would store it, and could never change or delete it; use another name"
                hint = "leave it as it is, or change LXD's database" if state.inventory.at(address) else hint
                yield Objection("unusable-name", f"no URL reaches {_label(address)}", hint)
        if target and is_fine_grained and (flaw := _check_flaw(state, target)):
            message = f"{_label(target)} {flaw}, so LXD answers 500 when a fine-grained identity changes it"
            yield Objection("uncheckable-name", message, "use the unix socket")


def _check_flaw(state: State, address: Address) -> str:
    if state.server.has(Feature.NAMES_DECODED_FIRST) and is_undecodable(address):
        return "has a `%` that is no escape"
    return name_flaw(entity_at(address))


def _label(address: Address) -> str:
    name = address.key[-1]
    return f"{_WHAT.get(address.type, address.type)} `{name if len(name) <= 80 else f'{name[:77]}...'}`"
