"""A world whose instances and profiles have exactly the configs that a test gives them."""

from lxauth.state.config_reducer import ConfigReducer
from lxauth.state.configs import Configs, DiskSizes
from tests.support.asking import world_of

ROOT = "root,type=disk,path=/,pool=fast"


def pairs(text):
    """`KEY=VALUE` words as a dictionary. A key that starts with a dot is one of `restricted`'s, and `+` is a space."""
    split = (word.split("=") for word in text.split())
    return {"restricted" + key if key.startswith(".") else key: value.replace("+", " ") for key, value in split}


def stored(settings="", version="5.21.7", project="web", vms=(), uses=None, sizes=None, elsewhere=None, **configs):
    """The demo, where each instance uses its project's `default` profile, unless `uses` names others.

    A keyword gives the config of the project's instance or profile of that name, and `elsewhere` does so by an entity's
    words. A config is words: `KEY=VALUE` for a setting, and `NAME,KEY=VALUE,...` for a device.
    """
    world = world_of(version)
    known = world.state.project_settings
    plain = {key: value for key, value in known[project].items() if key.startswith("features.")}
    state = world.set(project_settings={**known, project: plain | pairs(settings)}).state

    def profile(name, of):
        return world.find(f"profile {name} project={state.home_of(of, 'profile')}").ref

    instances = {one.name: one.ref for one in state.inventory["instance"].by_project.get(project, ())}
    texts = {instances.get(name) or profile(name, project): text for name, text in configs.items()}
    texts |= {world.find(words).ref: text for words, text in (elsewhere or {}).items()}
    reducer = ConfigReducer(state.project_settings.values())
    own = {ref: reducer.reduce(*_parsed(text)) for ref, text in texts.items()}
    profiles = {one.ref: (profile("default", one.project),) for one in state.inventory["instance"]}
    profiles |= {instances[name]: tuple(profile(one, project) for one in used) for name, used in (uses or {}).items()}
    custom = [one for one in state.inventory["storage_volume"] if one.volume_type == "custom"]
    drivers = {pool.name: "dir" for pool in state.inventory["storage_pool"]}
    return world.set(
        known_configs=Configs(own, frozenset(instances[name] for name in vms), lambda: profiles),
        known_disk_sizes=DiskSizes({one.ref: (sizes or {}).get(one.name, "") for one in custom}, drivers),
        gaps={key: gap for key, gap in state.gaps.items() if key != "config"},
    )


def _parsed(text):
    """The settings and the devices of a config's words."""
    settings, devices = {}, {}
    for word in text.split():
        name, _, options = word.partition(",")
        if "=" in name:
            settings |= pairs(word)
        else:
            devices[name] = pairs(options.replace(",", " "))
    return settings, devices
