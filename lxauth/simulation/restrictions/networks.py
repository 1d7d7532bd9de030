"""Judges networks, their listen addresses, and zones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Network, IPv6Network, ip_network

from lxauth.simulation.restrictions.project import Project, Refusal, entries
from lxauth.state.server import is_true

Subnet = IPv4Network | IPv6Network
_SUBNETS, _UPLINKS, _ZONES = "restricted.networks.subnets", "restricted.networks.uplinks", "restricted.networks.zones"
_UPLINK_IPS = "limits.networks.uplink_ips"
_IN_USE = "lxauth cannot see how many uplink addresses are in use"


def judge_network_name(project: Project, name: str) -> None:
    """Judge whether the project allows networks at all, and a network of this name."""
    project.require("restricted.devices.nic", "networks", "managed")
    project.require_entry("restricted.networks.access", f"network {name}", name)


def judge_ovn_config(project: Project, config: Mapping[str, str], is_new: bool, is_whole: bool) -> None:
    """Judge an OVN network's uplink and subnets. `is_whole` says that the network has no config but this."""
    uplink = config.get("network", "")
    if uplink:
        project.require_entry(_UPLINKS, f"uplink {uplink}", uplink)
    elif is_new and project.restriction(_UPLINKS) == "":
        project.refuse(Refusal(_UPLINKS, "every uplink", advice="name the uplink with `network=NAME`"))
    if uplink or is_new:
        for version in (4, 6):
            project.doubt_each(project.limits(f"{_UPLINK_IPS}.ipv{version}.{uplink or '*'}"), _IN_USE)
    if uplink and not is_new and project.restriction(_SUBNETS):
        project.doubt(_SUBNETS, "lxauth cannot see the addresses that would move to the uplink")
    for family in ("ipv4", "ipv6"):
        address, nat = config.get(f"{family}.address"), config.get(f"{family}.nat")
        if nat_source := _subnet(config.get(f"{family}.nat.address", "")):
            _judge_subnet(project, nat_source, uplink)
        if address == "none" or is_true(nat):
            continue
        subnet = _subnet(address or "")
        if subnet and (is_whole or nat is not None):
            _judge_subnet(project, subnet, uplink)
        elif subnet:
            doubt_subnets(project, [str(subnet)], "lxauth cannot see whether the network uses NAT")
        elif (nat or (nat == "" and not is_new)) and project.restriction(_SUBNETS):
            project.doubt(_SUBNETS, f"the request does not show the {family} subnet that would be routed")


def doubt_ovn_config(project: Project, reason: str) -> None:
    """Record a doubt for each setting on uplinks and subnets that an OVN network's unseen config could break."""
    if project.restriction(_UPLINKS) is not None:
        project.doubt(_UPLINKS, reason)
    if project.restriction(_SUBNETS):
        project.doubt(_SUBNETS, reason)
    project.doubt_each(project.limits(f"{_UPLINK_IPS}.*"), reason)


def judge_listen_address(project: Project, address: str) -> None:
    """Judge the listen address of a forward or load balancer by the project's uplink limits and allowed subnets."""
    subnet = _subnet(address)
    family = f"{_UPLINK_IPS}.ipv{subnet.version}" if subnet else _UPLINK_IPS
    for key, limit in project.limits(f"{family}.*").items():
        if subnet and limit == "0" and key == f"{family}.{_only_uplink(project)}":
            project.refuse(Refusal(key, "another uplink address", "1"))
        else:
            project.doubt(key, _IN_USE)
    if subnet and not subnet.is_unspecified:
        doubt_subnets(project, [address], "the address may be outside the network's own subnet as well")
    elif project.restriction(_SUBNETS):
        versions = {allowed.version for _, allowed in _allowed_subnets(project)}
        if not subnet or subnet.version not in versions or not _only_uplink(project):
            project.doubt(_SUBNETS, "the request does not show the address")


def doubt_subnets(project: Project, subnets: list[str], reason: str) -> None:
    """Record a doubt for each subnet that the project is not sure to allow.

    LXD refuses such a subnet only if the network routes it through its uplink.
    """
    for subnet in filter(None, map(_subnet, subnets)):
        if project.restriction(_SUBNETS) and _only_uplink(project) not in _uplinks_with(project, subnet):
            project.doubt(_SUBNETS, reason)


def judge_zone(project: Project, name: str) -> None:
    """Refuse a network zone that is neither in `restricted.networks.zones` nor below a zone that is."""
    parents = entries(project.restriction(_ZONES) or "")
    if not any(name.endswith(f".{parent}") for parent in parents):
        project.require_entry(_ZONES, f"zone {name}", name)


def _judge_subnet(project: Project, subnet: Subnet, uplink: str) -> None:
    """Refuse a routed subnet that the project does not allow on this uplink, or doubt it if the uplink is not known."""
    if not project.restriction(_SUBNETS):
        return
    uplink, allowing_uplinks = uplink or _only_uplink(project), _uplinks_with(project, subnet)
    if allowing_uplinks and not uplink:
        project.doubt(_SUBNETS, "lxauth cannot see the network's uplink")
    elif uplink not in allowing_uplinks:
        project.refuse(Refusal(_SUBNETS, f"routed subnet {subnet}", f"{uplink}:{subnet}" if uplink else None))


def _only_uplink(project: Project) -> str:
    """Return the uplink of all the project's networks if it allows only one, and else ""."""
    uplinks = entries(project.restriction(_UPLINKS) or "")
    return uplinks[0] if len(uplinks) == 1 else ""


def _allowed_subnets(project: Project) -> Iterator[tuple[str, Subnet]]:
    """Yield each uplink and subnet of `restricted.networks.subnets`."""
    for entry in entries(project.restriction(_SUBNETS) or ""):
        uplink, _, text = entry.partition(":")
        if subnet := _subnet(text):
            yield uplink, subnet


def _uplinks_with(project: Project, subnet: Subnet) -> list[str]:
    """Return the uplinks on which the project allows all of this subnet."""
    return [
        uplink
        for uplink, allowed in _allowed_subnets(project)
        if subnet.network_address in allowed and subnet.broadcast_address in allowed
    ]


def _subnet(text: str) -> Subnet | None:
    """Parse an IP address or subnet. Return None if the text is neither."""
    try:
        return ip_network(text, strict=False)
    except ValueError:
        return None
