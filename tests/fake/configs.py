"""The fake's instance and profile configs, and its trust tokens, in the form in which LXD has them."""

from collections import Counter, defaultdict

from lxauth.state.configs import RUNS_PRIVILEGED

TOKEN_SECRET = "5ec2e7" * 10


class RawConfigs:
    """Settings, devices and profiles by their owner's ref. They bring about the state's configs and `used_by` lists."""

    def __init__(self, contents):
        self._state, self._things = contents.state, contents.things
        self.settings, self.devices, self.profiles = defaultdict(dict), defaultdict(dict), defaultdict(list)
        self._add_configs(self._state.configs())
        self._add_uses()
        for ref, (settings, devices) in contents.raw_configs.items():
            self.settings[ref] |= settings
            self.devices[ref] |= devices

    def _add_configs(self, configs):
        for ref, profile_refs in configs.profiles.items():
            if ref in self._things:
                self.profiles[ref] = [profile_ref for profile_ref in profile_refs if profile_ref in self._things]
        for ref, config in configs.own.items():
            if ref in self._things:
                self.settings[ref] = dict(config.settings) | (RUNS_PRIVILEGED if config.runs_privileged else {})
                self.devices[ref] = {name: _options(device) for name, device in config.devices.items()}

    def _add_uses(self):
        repeats = Counter()
        for ref, users in self._state.uses.items():
            carrier = self._state.inventory.get(ref)
            for user in (user for user in users if user.ref in self._things):
                if carrier.type == "profile" and ref not in self.profiles[user.ref]:
                    self.profiles[user.ref].append(ref)
                options = _device_that_uses(carrier, user)
                if options and not self._is_configured(user.ref, options):
                    repeats[ref, user.ref] += 1
                    # An instance's device has the name of its profile's, and so takes its place.
                    self.devices[user.ref][f"{ref}-{repeats[ref, user.ref]}"] = options

    def _is_configured(self, ref, options):
        devices = self._state.configs().expanded(ref).devices.values()
        return any(options.items() <= _options(device).items() for device in devices)

    def own_record(self, ref):
        return {"config": self.settings[ref], "devices": self.devices[ref]}

    def instance_record(self, ref):
        layers = [*self.profiles[ref], ref]
        return self.own_record(ref) | {
            "type": "virtual-machine" if ref in self._state.configs().virtual_machines else "container",
            "profiles": [self._things[profile_ref].address.key[0] for profile_ref in self.profiles[ref]],
            "expanded_config": {key: value for layer in layers for key, value in self.settings[layer].items()},
            "expanded_devices": {name: device for layer in layers for name, device in self.devices[layer].items()},
        }


def _device_that_uses(carrier, user):
    if user.type not in ("instance", "profile"):
        return None
    if carrier.type == "network":
        return {"type": "nic", "network": carrier.name}
    if carrier.type == "storage_volume" and carrier.volume_type == "custom":
        return {"type": "disk", "pool": carrier.pool, "source": carrier.name}
    if (carrier.type, user.type) == ("storage_pool", "profile"):
        return {"type": "disk", "pool": carrier.name}
    return None


def _options(device):
    """The options of a device of which lxauth keeps this."""
    options = {"type": device.type, "pool": device.pool, "network": device.network, "parent": device.parent}
    options |= {"size": device.size, "size.state": device.state_size, "shift": "true" if device.shift else ""}
    options |= dict.fromkeys(device.low_level_options, "1")
    if device.is_root:
        options["path"] = "/"
    elif device.is_cloud_init:
        options["source"] = "cloud-init:config"
    elif device.is_from_host:
        options |= {"path": "/mnt", "source": max((device.system_folder, *device.covered_by), key=len) or "/srv/fake"}
    elif device.instance:
        options |= {"source": device.instance, "source.type": "virtual-machine"}
    elif device.volume:
        options |= {"path": "/mnt", "source": device.volume}
    elif device.system_folder:
        options |= {"bind": "instance", "connect": f"unix:{device.system_folder}/socket"}
    return {key: value for key, value in options.items() if value}


def driver_of(state, pool):
    return state.disk_sizes().pool_drivers.get(pool.name, "dir")


def operations(contents):
    running = [*map(token_operation, contents.state.trust_tokens()), *contents.operations]
    return {"running": running} if running else {}


def token_operation(token):
    request = {"name": token.name, "restricted": token.restricted, "projects": list(token.projects)}
    metadata = {"secret": TOKEN_SECRET, "request": request}
    if token.expires_at:
        metadata["expiresAt"] = token.expires_at.isoformat()
    return {"class": "token", "metadata": metadata}
