"""`lxc network`, with its ACLs, forwards, load balancers, peers and zones."""

from __future__ import annotations

from functools import partial

from lxauth.simulation.lxc.client import Client, Fields, url, without_empty
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values, parse_settings
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.resources import PROJECT_LIST_FLAGS, Resource, ResourceType
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.features import Feature

_AWAITED = Feature.NETWORK_OPERATIONS
_NETWORK = ResourceType("network", "/networks/{}", "NETWORK", _AWAITED)
_ACL = ResourceType("network acl", "/network-acls/{}", "ACL", _AWAITED)
_FORWARD = ResourceType("network forward", "/networks/{}/forwards/{}", "NETWORK ADDRESS", _AWAITED)
_BALANCER = ResourceType("network load-balancer", "/networks/{}/load-balancers/{}", "NETWORK ADDRESS", _AWAITED)
_POOL = ResourceType("network load-balancer pool", "/networks/{}/load-balancer-pools/{}", "NETWORK POOL", True)
_PEER = ResourceType("network peer", "/networks/{}/peers/{}", "NETWORK PEER", _AWAITED)
_ZONE = ResourceType("network zone", "/network-zones/{}", "ZONE", _AWAITED)
_RECORD = ResourceType("network zone record", "/network-zones/{}/records/{}", "ZONE RECORD", _AWAITED)
_ANY_ADDRESS = {"ipv4": "0.0.0.0", "ipv6": "::"}


def nic_device(client: Client, network: str) -> dict[str, str]:
    """Return the NIC device that `lxc` makes for a managed network, or else a macvlan on that host interface."""
    if client.find("network", network):
        return {"type": "nic", "network": network}
    return {"type": "nic", "nictype": "macvlan", "parent": network}


def device_owner(client: Client, name: str, is_profile: bool) -> Resource:
    """Return the profile or the instance of this name, as the resource whose devices a command changes."""
    if is_profile:
        return Resource(client, url("/profiles/{}", name), [], Feature.PROFILE_OPERATIONS)
    return Resource(client, url("/instances/{}", name), [], awaited=True)


def _attach(line: LxcLine, *, is_profile: bool) -> None:
    """Simulate `lxc network attach` or `attach-profile`, which adds a NIC to an instance or a profile."""
    client, network = connect(line, line.argument(0))
    client.get(url("/networks/{}", network))
    if is_profile:  # A profile's device never names its network, even a managed one.
        device = {"type": "nic", "nictype": "bridged", "parent": network}
    else:
        line.task = "network-attach"
        device = nic_device(client, network)
    device |= without_empty(name=line.argument(3))
    device_name = line.argument(2) or network
    device_owner(client, line.argument(1), is_profile).update({"devices": {device_name: device}})


def _detach(line: LxcLine, *, is_profile: bool) -> None:
    """Simulate `lxc network detach` or `detach-profile`, which removes a NIC from an instance or a profile."""
    client, network = connect(line, line.argument(0))
    device_name = line.argument(2) or network
    device_owner(client, line.argument(1), is_profile).update({"devices": {device_name: None}})


def _list_allocations(line: LxcLine) -> None:
    """Simulate `lxc network list-allocations`."""
    client, _ = connect(line, line.argument(0))
    client.get_list(url("/network-allocations"))


def _create_listener(resource_type: ResourceType, line: LxcLine) -> None:
    """Simulate creating a network forward or a load balancer, with a listen address or with `--allocate`."""
    collection = resource_type.collection(line)
    words = collection.arguments
    has_address = bool(words) and "=" not in words[0]
    if has_address == bool(line.value("allocate")):
        raise BadLine("it takes either a listen address or `--allocate`")
    if has_address:
        address, *words = words
    else:
        address = _ANY_ADDRESS[line.choice("allocate", *_ANY_ADDRESS)]
    body = without_empty(listen_address=address, config=parse_key_values(words))
    collection.write("POST", body, line.unshown_input)


def _listener_commands(resource_type: ResourceType) -> list[Command]:
    """Return the commands that network forwards and load balancers have in common, for one of the two."""
    create = partial(_create_listener, resource_type)
    return [
        *resource_type.standard_commands("list show get set unset edit delete", targeted="show set edit delete"),
        Command(f"{resource_type.command} create", "NETWORK [ADDRESS] [KEY=VALUE...]", create, "allocate= target="),
        resource_type.update_command("port remove", "[PROTOCOL] [PORTS]", flags="force target="),
    ]


def _peer_fields(line: LxcLine, words: list[str]) -> Fields:
    """Return the fields of a new network peer, from the arguments `[PROJECT/]NETWORK [KEY=VALUE...]`."""
    project, _, network = words[0].rpartition("/")
    return without_empty(target_project=project, target_network=network, config=parse_key_values(words[1:]))


def _new_rule_fields(words: list[str]) -> Fields:
    """Return the field that adds one rule to an ACL, from the arguments `DIRECTION [KEY=VALUE...]`."""
    if words[0] not in ("ingress", "egress"):
        raise BadLine("a rule's direction is `ingress` or `egress`")
    return {words[0]: [parse_settings(words[1:])]}


_USUAL_VERBS = "list show get set unset edit create delete"
ROWS = [
    *_NETWORK.standard_commands(
        "list show get set unset edit delete rename", targeted="list show get set unset", list=PROJECT_LIST_FLAGS
    ),
    _NETWORK.create_command(
        "[KEY=VALUE...]",
        lambda line, words: without_empty(type=line.value("type"), config=parse_key_values(words)),
        "target= type,t=",
    ),
    _NETWORK.read_command("info", "/state", flags="target="),
    _NETWORK.read_command("list-leases", "/leases", flags="format,f="),
    Command("network list-allocations", "[REMOTE:]", _list_allocations, PROJECT_LIST_FLAGS),
    Command("network attach", "NETWORK INSTANCE [DEVICE] [INTERFACE]", partial(_attach, is_profile=False)),
    Command("network attach-profile", "NETWORK PROFILE [DEVICE] [INTERFACE]", partial(_attach, is_profile=True)),
    Command("network detach", "NETWORK INSTANCE [DEVICE]", partial(_detach, is_profile=False)),
    Command("network detach-profile", "NETWORK PROFILE [DEVICE]", partial(_detach, is_profile=True)),
    *_ACL.standard_commands(f"{_USUAL_VERBS} rename", list=PROJECT_LIST_FLAGS),
    _ACL.read_command("show-log", "/log"),
    _ACL.update_command("rule add", "DIRECTION [KEY=VALUE...]", _new_rule_fields),
    _ACL.update_command("rule remove", "DIRECTION [KEY=VALUE...]", flags="force"),
    *_listener_commands(_FORWARD),
    _FORWARD.update_command("port add", "PROTOCOL PORTS TARGET_ADDRESS [TARGET_PORTS]", flags="target="),
    *_listener_commands(_BALANCER),
    _BALANCER.update_command("port add", "PROTOCOL PORTS KEY=VALUE", flags="target="),
    _BALANCER.update_command("backend add", "BACKEND TARGET_ADDRESS [TARGET_PORTS]", flags="target="),
    _BALANCER.update_command("backend remove", "BACKEND", flags="target="),
    *_POOL.standard_commands("list show get set unset edit", list="format,f="),
    _POOL.create_command("KEY=VALUE...", lambda line, words: {"config": parse_settings(words)}),
    _POOL.custom_command("delete", "", lambda resource: resource.write("DELETE")),
    _POOL.read_command("info", "", "/state"),
    _POOL.update_command("instance add", "INSTANCE [TARGET_PORT]", lambda words: {"instances": [{"name": words[0]}]}),
    _POOL.update_command("instance remove", "INSTANCE"),
    *_PEER.standard_commands("list show get set unset edit delete"),
    _PEER.create_command("OTHER_NETWORK [KEY=VALUE...]", _peer_fields),
    *_ZONE.standard_commands(_USUAL_VERBS, list=PROJECT_LIST_FLAGS),
    *_RECORD.standard_commands(_USUAL_VERBS),
    _RECORD.update_command("entry add", "TYPE VALUE", flags="ttl="),
    _RECORD.update_command("entry remove", "TYPE VALUE"),
]
