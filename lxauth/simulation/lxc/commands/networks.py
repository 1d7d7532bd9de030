"""`lxc network`, with its ACLs, forwards, load balancers, peers and zones."""

from __future__ import annotations

from functools import partial

from lxauth.simulation.lxc.client import Fields, Sender, filled, url
from lxauth.simulation.lxc.line import LxcLine, pairs, settings
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE, Place, Resource
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.features import Feature

_AWAITED = Feature.NETWORK_OPERATIONS
_NETWORK = Resource("network", "/networks/{}", "NETWORK", _AWAITED)
_ACL = Resource("network acl", "/network-acls/{}", "ACL", _AWAITED)
_FORWARD = Resource("network forward", "/networks/{}/forwards/{}", "NETWORK ADDRESS", _AWAITED)
_BALANCER = Resource("network load-balancer", "/networks/{}/load-balancers/{}", "NETWORK ADDRESS", _AWAITED)
_POOL = Resource("network load-balancer pool", "/networks/{}/load-balancer-pools/{}", "NETWORK POOL", True)
_PEER = Resource("network peer", "/networks/{}/peers/{}", "NETWORK PEER", _AWAITED)
_ZONE = Resource("network zone", "/network-zones/{}", "ZONE", _AWAITED)
_RECORD = Resource("network zone record", "/network-zones/{}/records/{}", "ZONE RECORD", _AWAITED)
_ANY_ADDRESS = {"ipv4": "0.0.0.0", "ipv6": "::"}


def nic_on(client: Sender, network: str) -> dict[str, str]:
    """The device that `lxc` makes for a managed network, or else for an interface of the host."""
    if client.find("network", network):
        return {"type": "nic", "network": network}
    return {"type": "nic", "nictype": "macvlan", "parent": network}


def owner_of_device(client: Sender, name: str, is_profile: bool) -> Place:
    if is_profile:
        return Place(client, url("/profiles/{}", name), [], Feature.PROFILE_OPERATIONS)
    return Place(client, url("/instances/{}", name), [], awaited=True)


def _attach(is_profile: bool, line: LxcLine) -> None:
    client, network = line.connect(line.argument(0))
    client.get(url("/networks/{}", network))
    if is_profile:  # A profile's device never names its network, even a managed one.
        device = {"type": "nic", "nictype": "bridged", "parent": network}
    else:
        line.task = "network-attach"
        device = nic_on(client, network)
    devices = {line.argument(2) or network: device | filled(name=line.argument(3))}
    owner_of_device(client, line.argument(1), is_profile).update({"devices": devices})


def _detach(is_profile: bool, line: LxcLine) -> None:
    client, network = line.connect(line.argument(0))
    owner_of_device(client, line.argument(1), is_profile).update({"devices": {line.argument(2) or network: None}})


def _list_allocations(line: LxcLine) -> None:
    line.connect(line.argument(0))[0].get_all(url("/network-allocations"))


def _create_listener(resource: Resource, line: LxcLine) -> None:
    place = resource.collection(line)
    has_address = bool(place.rest) and "=" not in place.rest[0]
    if has_address == bool(line.value("allocate")):
        raise BadLine("it takes either a listen address or `--allocate`")
    address = place.rest.pop(0) if has_address else _ANY_ADDRESS[line.choice("allocate", *_ANY_ADDRESS)]
    place.write("POST", filled(listen_address=address, config=pairs(place.rest)), line.unshown_input)


def _listener_commands(resource: Resource) -> list[Command]:
    """Those that forwards and load balancers share."""
    create = partial(_create_listener, resource)
    return [
        *resource.commands("list show get set unset edit delete", targeted="show set edit delete"),
        Command(f"{resource.command} create", "NETWORK [ADDRESS] [KEY=VALUE...]", create, "allocate= target="),
        resource.changer("port remove", "[PROTOCOL] [PORTS]", flags="force target="),
    ]


def _new_peer(line: LxcLine, words: list[str]) -> Fields:
    project, _, network = words[0].rpartition("/")
    return filled(target_project=project, target_network=network, config=pairs(words[1:]))


def _added_rule(words: list[str]) -> Fields:
    if words[0] not in ("ingress", "egress"):
        raise BadLine("a rule's direction is `ingress` or `egress`")
    return {words[0]: [settings(words[1:])]}


_ALL = "list show get set unset edit create delete"
ROWS = [
    *_NETWORK.commands(
        "list show get set unset edit delete rename", targeted="list show get set unset", list=PROJECTS_TABLE
    ),
    _NETWORK.creator(
        "[KEY=VALUE...]", lambda line, words: filled(type=line.value("type"), config=pairs(words)), "target= type,t="
    ),
    _NETWORK.reader("info", "/state", flags="target="),
    _NETWORK.reader("list-leases", "/leases", flags="format,f="),
    Command("network list-allocations", "[REMOTE:]", _list_allocations, PROJECTS_TABLE),
    Command("network attach", "NETWORK INSTANCE [DEVICE] [INTERFACE]", partial(_attach, False)),
    Command("network attach-profile", "NETWORK PROFILE [DEVICE] [INTERFACE]", partial(_attach, True)),
    Command("network detach", "NETWORK INSTANCE [DEVICE]", partial(_detach, False)),
    Command("network detach-profile", "NETWORK PROFILE [DEVICE]", partial(_detach, True)),
    *_ACL.commands(f"{_ALL} rename", list=PROJECTS_TABLE),
    _ACL.reader("show-log", "/log"),
    _ACL.changer("rule add", "DIRECTION [KEY=VALUE...]", _added_rule),
    _ACL.changer("rule remove", "DIRECTION [KEY=VALUE...]", flags="force"),
    *_listener_commands(_FORWARD),
    _FORWARD.changer("port add", "PROTOCOL PORTS TARGET_ADDRESS [TARGET_PORTS]", flags="target="),
    *_listener_commands(_BALANCER),
    _BALANCER.changer("port add", "PROTOCOL PORTS KEY=VALUE", flags="target="),
    _BALANCER.changer("backend add", "BACKEND TARGET_ADDRESS [TARGET_PORTS]", flags="target="),
    _BALANCER.changer("backend remove", "BACKEND", flags="target="),
    *_POOL.commands("list show get set unset edit", list="format,f="),
    _POOL.creator("KEY=VALUE...", lambda line, words: {"config": settings(words)}),
    _POOL.custom("delete", "", lambda place: place.write("DELETE")),
    _POOL.reader("info", "", "/state"),
    _POOL.changer("instance add", "INSTANCE [TARGET_PORT]", lambda words: {"instances": [{"name": words[0]}]}),
    _POOL.changer("instance remove", "INSTANCE"),
    *_PEER.commands("list show get set unset edit delete"),
    _PEER.creator("OTHER_NETWORK [KEY=VALUE...]", _new_peer),
    *_ZONE.commands(_ALL, list=PROJECTS_TABLE),
    *_RECORD.commands(_ALL),
    _RECORD.changer("entry add", "TYPE VALUE", flags="ttl="),
    _RECORD.changer("entry remove", "TYPE VALUE"),
]
