"""The fake's answers about projects and what is in them."""

from functools import cache, partial

from lxauth.state.address import parse_url
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, USED_BY_TYPES, listed_in_project
from tests.fake.configs import RawConfigs, driver_of
from tests.fake.contents import require

_LISTS = {f"/1.0{row.path[:-3]}": row.name for row in TYPES.values() if row.path.count("{}") == 1}
_LISTS["/1.0/storage-volumes"] = "storage_volume"


def read(contents, path, query):
    raw = cache(partial(RawConfigs, contents))
    if listed := _listed(contents, path, query):
        rows = listed[0]
        return [_record(contents, one, raw) if query.get("recursion") else one.url for one in rows] or None
    if path.endswith("/state") and (project := parse_url(path.removesuffix("/state"))) and project.type == "project":
        count = sum(one.project == project.key[0] for one in contents.index("instance"))
        return {"resources": {"instances": {"Limit": -1, "Usage": count}}}
    address = parse_url(path)
    require(address, 404, "Not Found")
    if address.type in IN_PROJECT:
        address = address._replace(project=_home(contents, address.type, query), location=query.get("target", ""))
    entity = contents.state.inventory.at(address)
    require(entity, 404, "Not Found")
    return _record(contents, entity, raw)


def _home(contents, type, query):
    project = query.get("project", "default")
    require(contents.state.project(project), 404, "Project not found")
    return "default" if contents.state.borrows(project, type) else project


def _listed(contents, path, query):
    """The entities of a collection, in a tuple. None if the path is not a collection's."""
    owner_path, _, part = path.rpartition("/")
    owner = parse_url(owner_path)
    if path in _LISTS:
        types = [_LISTS[path]]
    elif owner and owner.type == "storage_pool" and part == "volumes":
        types = ["storage_volume"]
    elif owner and owner.type != "server":
        types = [name for name in NESTED if TYPES[name].parent == owner.type and TYPES[name].path[:-3].endswith(part)]
    else:
        return None
    if not types:
        return None
    types += ["storage_volume_snapshot"] * (types == ["storage_volume"])
    rows = [entity for type in types for entity in contents.index(type)]
    if path not in _LISTS:
        rows = [entity for entity in rows if entity.key[: len(owner.key)] == owner.key]
    if types[0] in IN_PROJECT and not query.get("all-projects"):
        rows = [entity for entity in rows if entity.project == _home(contents, types[0], query)]
    return (rows,)


def _is_own_entry(stored, pool):
    return stored.pool == pool and stored.volume_type in ("", "custom")


def _record(contents, entity, raw):
    state = contents.state
    record = {"name": entity.name if entity.type in POOLED else entity.key[-1], "project": entity.project}
    if entity.type in USED_BY_TYPES:
        users = state.uses.get(entity.ref, ())
        if entity.type == "project":
            types = listed_in_project(contents.server.has)
            users = [one for type in types for one in contents.index(type) if one.project == entity.name]
        if entity.type == "storage_pool":  # With what a test has added.
            stored = (one for type in ("storage_volume", "storage_bucket") for one in contents.index(type))
            users = dict.fromkeys([*users, *(one for one in stored if _is_own_entry(one, entity.name))])
        record["used_by"] = [user.url.removesuffix("?project=default") for user in users]
    match entity.type:
        case "project":
            record["config"] = dict(state.project_settings.get(entity.name) or {})
        case "image":
            aliases = [one for one in contents.index("image_alias") if state.aliases.get(one.ref) == entity.ref]
            record |= {"fingerprint": entity.name, "aliases": [{"name": alias.name} for alias in aliases]}
            record["public"] = entity.ref in (state.public_images or ())
        case "instance":
            backups = (one for one in contents.index("instance_backup") if one.parent.ref == entity.ref)
            record["backups"] = [{"name": backup.key[-1]} for backup in backups]
            record |= raw().instance_record(entity.ref)
        case "network":
            record |= {"managed": True, "type": "bridge"}
        case "profile":
            record |= raw().own_record(entity.ref)
        case "storage_pool":
            record["driver"] = driver_of(state, entity)
            record["config"] = {"source": next(iter(state.data_folders()), "")}
        case "storage_volume" | "storage_volume_snapshot":
            size = state.disk_sizes().volumes.get(entity.ref)
            record["config"] = {"size": size} if size else {}
        case "cluster_member":
            record["server_name"] = entity.name
    if entity.type in POOLED:
        record |= {"pool": entity.pool, "type": entity.volume_type, "location": entity.location or "none"}
    return record
