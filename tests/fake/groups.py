"""The fake's groups, IdP groups and permissions, with LXD's refusals and traps."""

from urllib.parse import unquote

from lxauth.state.address import parse_url
from tests.fake.contents import Group, IdpGroup, require

_GIVE_THE_VIEW = {
    "project": ("can_view", "viewer", "operator"),
    "server": ("admin", "viewer", "project_manager", "can_view_projects"),
}
_SHOW_AN_INSTANCE = {
    "instance": ("can_view", "can_edit", "can_delete", "user", "operator"),
    "project": ("viewer", "operator", "can_view_instances", "instance_manager"),
    "server": ("admin", "viewer", "project_manager", "can_view_projects", "can_edit_projects"),
}


def _views_instance(grants, instance):
    keys = {"instance": instance.address.key, "project": (instance.address.project,), "server": ()}
    return any(
        name in _SHOW_AN_INSTANCE.get(row.address.type, ()) and row.address.key == keys[row.address.type]
        for row, name in grants
        if row.address.project in ("", instance.address.project)
    )


def permission_record(row, entitlement):
    return {"entity_type": row.address.type, "url": row.address.url, "entitlement": entitlement}


def gadget_record(number, entitlement):
    return {"entity_type": "gadget", "url": f"/1.0/gadgets/{number}", "entitlement": entitlement}


def named_groups(contents, names, missing_status):
    known = {group.name: group for group in contents.groups}
    require(known.keys() >= set(names or ()), missing_status, "One or more groups were not found")
    require(len(set(names or ())) == len(names or ()), 500, "UNIQUE constraint failed")
    return [known[name] for name in names or ()]


def permissions(contents, query):
    project, type = query.get("project"), query.get("entity-type")
    require(not project or contents.state.project(project), 404, "Project not found")
    holders = {}
    for group in contents.groups:
        for grant in group.grants:
            holders.setdefault(grant, []).append(group.name)
    return [
        permission_record(row, name) | {"groups": holders.get((row, name))}
        for row in contents.rows()
        if type in (None, row.address.type) and project in (None, row.address.project)
        for name in contents.model.grantable(row.address.type)
    ]


class Named:
    """A collection whose rows have a name that can change."""

    def __init__(self, contents, rows):
        self.contents, self.rows = contents, rows

    def find(self, name):
        row = next((row for row in self.rows if row.name == name), None)
        require(row, 404, "Not Found")
        return row

    def check_name(self, name):
        require(all(row.name != name for row in self.rows), 409, "The name is in use")

    def rename(self, row, body):
        self.check_name(body["name"])
        row.name = body["name"]

    def delete(self, row):
        self.contents.delete(row)


class Groups(Named):
    def __init__(self, contents):
        super().__init__(contents, contents.groups)

    def records(self, groups):
        records = {
            group: {
                "name": group.name,
                "description": group.description,
                "permissions": self._permissions(group) or None,
                "identities": {},
                "identity_provider_groups": [one.name for one in self.contents.idp_groups if group in one.groups],
            }
            for group in groups
        }
        for one in self.contents.identities:
            for group in records.keys() & one.groups:
                records[group]["identities"].setdefault(one.kind.method, []).append(one.identifier)
        return list(records.values())

    def _permissions(self, group):
        return [*(permission_record(*one) for one in group.grants), *(gadget_record(*one) for one in group.gadgets)]

    def check_name(self, name):
        require(name and "/" not in name and ":" not in name, 400, "Invalid group name")
        super().check_name(name)

    def create(self, body):
        self.check_name(body.get("name"))
        group = Group(next(self.contents.ids), body["name"], body.get("description", ""), self._grants(body))
        self.rows.append(group)
        return group, None

    def put(self, group, body):
        self._refuse_protected(group)
        rows = body.get("permissions") or ()
        known = {"permissions": [row for row in rows if row["entity_type"] != "gadget"]}
        group.grants, group.description = self._grants(known), body.get("description", "")
        group.gadgets = [one for one in group.gadgets if gadget_record(*one) in rows]

    def patch(self, group, body):
        self._refuse_protected(group)
        group.grants = [grant for grant in self._grants(body) if grant not in group.grants]

    def rename(self, group, body):
        self._refuse_protected(group)
        super().rename(group, body)

    def delete(self, group):
        self._refuse_protected(group)
        super().delete(group)

    def _refuse_protected(self, group):
        require(group.name != "admins" or self.contents.release < (6, 7), 400, "The group is protected")

    def _grants(self, body):
        distinct = {tuple(sorted(row.items())): row for row in body.get("permissions") or ()}.values()
        grants = [self._grant(row) for row in distinct]
        require(len(set(grants)) == len(grants), 500, "UNIQUE constraint failed")
        addresses = [row.address for row, _ in grants]
        touched = {one.key[0] if one.type == "project" else one.project for one in addresses} - {""}
        release = self.contents.release
        if touched and ((5, 21, 5) <= release < (6,) or release >= (6, 6)):
            require(len(grants) < 100, 500, "value must contain no more than 100 item(s)")
            viewed = {row.address.key for row, name in grants if name in _GIVE_THE_VIEW.get(row.address.type, ())}
            require(() in viewed or all((name,) in viewed for name in touched), 400, "The group cannot view a project")
        for row, _ in grants if release >= (6, 10) else ():
            if row.address.type == "instance":
                require(_views_instance(grants, row), 400, "The group cannot view an entity of its grants")
        return grants

    def _grant(self, permission):
        address = parse_url(permission["url"])
        require(address and address.type == permission["entity_type"], 400, "The URL is not of this type")
        require(permission["entitlement"] in self.contents.model.grantable(address.type), 400, "No such entitlement")
        row = self.contents.at(address._replace(key=tuple(map(unquote, address.key))))  # LXD decodes twice.
        require(row, 400, "Failed finding entity ID")
        return row, permission["entitlement"]


class IdpGroups(Named):
    def __init__(self, contents):
        super().__init__(contents, contents.idp_groups)

    def records(self, rows):
        return [{"name": row.name, "groups": [group.name for group in row.groups]} for row in rows]

    def create(self, body):
        self.check_name(body["name"])
        row = IdpGroup(next(self.contents.ids), body["name"], named_groups(self.contents, body.get("groups"), 500))
        self.rows.append(row)
        return row, None

    def put(self, row, body):
        row.groups = named_groups(self.contents, body.get("groups"), 500)

    def patch(self, row, body):
        row.groups = list(dict.fromkeys([*row.groups, *named_groups(self.contents, body.get("groups"), 500)]))
