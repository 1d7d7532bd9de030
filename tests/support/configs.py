"""Compares the configs of states whose entities have different IDs."""


def by_url(state):
    """A state's configs and disk sizes, with each entity's URL in place of its ref."""

    def url(ref):
        return state.inventory.get(ref).url

    configs, disk_sizes = state.configs(), state.disk_sizes()
    return {
        "own": {url(ref): config for ref, config in configs.own.items()},
        "profiles": {url(ref): list(map(url, profile_refs)) for ref, profile_refs in configs.profiles.items()},
        "virtual_machines": set(map(url, configs.virtual_machines)),
        "volumes": {url(ref): size for ref, size in disk_sizes.volumes.items()},
        "pool_drivers": disk_sizes.pool_drivers,
    }
