"""A small server on the fake, what another writer may do to it, and who can do what by the fake's own rows."""

from functools import cache

from lxauth.state import principals as p
from lxauth.state.address import Address
from tests.fake.contents import Group, Identity, IdpGroup, fingerprint_of
from tests.support.worlds import World, certificate

PEMS = {name: certificate() for name in ("boss", "u", "other", "old", "root", "new", "renewed", "theirs")}
BOX = Address("instance", ("box",), "web")


@cache
def state_of(version):
    world = World(version, empty=True).add("instance", "box", "safe", project="web")
    world.group("bosses", "server admin").group("g", "project web can_view", "instance box can_exec project=web")
    world.group("h", "project lab can_view", "project lab can_edit").group("vip", "project vault operator")
    world.idp_group("staff", "g").identity("boss", "bosses").identity("u", "g").identity("other", "h")
    world.identity("old", kind=p.RESTRICTED, projects=["vault"]).identity("root", kind=p.UNRESTRICTED)
    if version == "6.9":
        world.identity("bot", "g", kind=p.BEARER, has_token=True).identity("idle", "g", kind=p.BEARER, has_token=False)
    world.group("watchers", "certificate old can_view")

    def with_own_certificate(one):
        pem = PEMS[one.name]
        return one._replace(
            certificate=pem, entity=one.entity._replace(key=(*one.entity.key[:-1], fingerprint_of(pem)))
        )

    everyone = world.state.identities.items()
    return world.set(
        identities={ref: with_own_certificate(one) if one.certificate else one for ref, one in everyone}
    ).state


def access(contents):
    """Each holder's name, with an entitlement and the row that it is on."""
    found = set()
    for holder in (*contents.identities, *contents.idp_groups):
        if isinstance(holder, Identity):
            is_keyless = holder.kind == p.TLS and holder.certificate not in PEMS.values()
            if is_keyless or (holder.kind.method == "bearer" and not holder.has_token):
                continue
            name = holder.name.partition(".")[0]
            found |= {(name, "operator", _key(project)) for project in holder.projects}
            found |= (
                {(name, "admin", _key(contents.at(Address("server", ()))))} if holder.kind == p.UNRESTRICTED else set()
            )
        else:
            name = holder.name
        found |= {(name, right, _key(row)) for group in holder.groups for row, right in group.grants}
    return found


def _key(row):
    return row.address.type, row.id


class Other:
    """Another writer. Each public method is one change, and does nothing if its object is gone."""

    def __init__(self, contents):
        self._contents = contents
        self.namesakes = {}
        """For each instance that it made, the one whose name that took."""
        self._box, self._safe = contents.at(BOX), contents.at(BOX._replace(key=("safe",)))

    def _named(self, rows, name):
        return [row for row in rows if row.name.partition(".")[0] == name]

    def _group(self, name):
        return next(iter(self._named(self._contents.groups, name)), None) or Group(0, name)

    def _identity(self, name):
        return next(iter(self._named(self._contents.identities, name)), None) or Identity(0, p.TLS, "", name)

    def _idp_group(self, name):
        return next(iter(self._named(self._contents.idp_groups, name)), None) or IdpGroup(0, name)

    def _is_free(self, rows, name):
        return all(row.name != name for row in rows)

    def rename_group(self, name):
        self._group(name).name = "renamed"

    def delete_group(self, name):
        self._contents.delete(self._group(name))

    def create_group(self, name):
        contents = self._contents
        if self._is_free(contents.groups, name):
            contents.groups.append(Group(next(contents.ids), name, grants=list(self._group("vip").grants)))
            self._identity("other").groups.append(contents.groups[-1])

    def recreate_group(self, name):
        self.delete_group(name)
        self.create_group(name)

    def swap_group(self, name):
        self.rename_group(name)
        self._group("vip").name = name

    def grant_more(self, name):
        group = self._group(name)
        group.grants = list(dict.fromkeys([*group.grants, *self._group("vip").grants]))

    def revoke_all(self, name):
        self._group(name).grants = []

    def add_member(self, name):
        self.join(name, "other" if name != "h" else "u")

    def join(self, group, name="u"):
        identity = self._identity(name)
        if self._group(group).id and not identity.kind.legacy:
            identity.groups = list(dict.fromkeys([*identity.groups, self._group(group)]))

    def promote(self, name):
        self.join("vip", name)

    def demote(self, name):
        self._identity(name).groups = []

    def copy_group(self, name):
        self._contents.groups.append(Group(next(self._contents.ids), "copy", grants=list(self._group(name).grants)))
        self.join("copy")

    def rename_instance(self, name):
        self._contents.replace_thing(self._box, name)

    def delete_instance(self, _):
        self._contents.replace_thing(self._box)

    def replace_instance(self, name):
        """The old one gets this name, or is deleted."""
        self._contents.replace_thing(self._box, name or None)
        made = self._contents.replace_thing(self._safe, "box", is_new=True)
        self.namesakes[_key(made)] = _key(self._box)

    def delete_identity(self, name):
        self._contents.delete(self._identity(name))

    def replace_certificate(self, name):
        identity = self._identity(name)
        identity.certificate, identity.identifier = PEMS["theirs"], fingerprint_of(PEMS["theirs"])

    def recreate_identity(self, name):
        old, contents = self._identity(name), self._contents
        contents.delete(old)
        pem = PEMS["theirs"] if old.kind.method == "tls" else ""
        identifier = fingerprint_of(pem) if pem else "01a2aa96-b185-786d-8467-000000000001"
        kind = p.TLS if pem else p.BEARER
        if self._is_free(contents.identities, name):
            made = Identity(next(contents.ids), kind, identifier, name, list(old.groups), [], pem, has_token=not pem)
            contents.identities.append(made)

    def restrict(self, name):
        if (entry := self._identity(name)).kind.legacy:
            entry.kind, entry.projects = p.RESTRICTED, []

    def rename_idp_group(self, name):
        self._idp_group(name).name = "renamed"

    def delete_idp_group(self, name):
        self._contents.delete(self._idp_group(name))

    def recreate_idp_group(self, name):
        self.delete_idp_group(name)
        self._contents.idp_groups.append(IdpGroup(next(self._contents.ids), name, [self._group("vip")]))

    def map_more(self, name):
        self._idp_group(name).groups.append(self._group("vip"))


def is_write(request):
    return request.method != "GET" and request.url.path != "/internal/sql"
