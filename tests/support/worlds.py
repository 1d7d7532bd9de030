"""States for tests that need no server: the demo, variations on it, and generated ones."""

import datetime as dt
import random
from dataclasses import replace

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from lxauth.app.inspector import Inspector
from lxauth.session.session import Session
from lxauth.session.sources import Saved, model_for
from lxauth.state import principals, snapshot
from lxauth.state.configs import Config, Configs, Device
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.needs import Needs
from lxauth.state.principals import Grant, Group, Identity, IdpGroup
from lxauth.state.types import GRANTABLE
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import parse_phrase, split_line

_NEWER = {
    "auth_bearer",
    "auth_oidc_sessions",
    "cluster_links",
    "instance_force_delete",
    "instance_placement_groups",
    "replicators",
}


_MAIN = {"access_management_expiry"}
_PREVIEW = {"image_registries", "access_management_bearer_pending", "access_management_identity_effective_groups"}
BUILT_IN_REGISTRIES = ("images", "ubuntu", "ubuntu-daily", "ubuntu-minimal", "ubuntu-minimal-daily")
_READ_AT = dt.datetime.now(dt.timezone.utc).replace(microsecond=0)
"""A certificate's days count from now, and a diff judges a state as of when it was read."""


def certificate(days=3650):
    """A PEM certificate that ends this many days from now."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    now = dt.datetime.now(dt.timezone.utc)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
    signed = (
        builder.not_valid_before(now - dt.timedelta(days=400))
        .not_valid_after(now + dt.timedelta(days=days))
        .sign(key, hashes.SHA256())
    )
    return signed.public_bytes(serialization.Encoding.PEM).decode()


def inspector_of(state):
    return Inspector(Session(Saved(lambda: state, "a test")))


def _dotted(settings):
    """Underscores in a setting's name stand for dots, and two for one underscore."""
    return {key.replace("__", "\0").replace("_", ".").replace("\0", "_"): value for key, value in settings.items()}


class World:
    """The demo, to be changed by a test. `version` may also be `main`, or `preview` for main with 6.10's features."""

    def __init__(self, version="6.9", empty=False):
        state = snapshot.load(snapshot.DEMO)
        extensions = state.server.extensions - (_NEWER if version.startswith(("5.", "6.5")) else set())
        is_new = version == "preview" or version.startswith("6.10")
        extensions |= _MAIN | _PREVIEW if is_new else _MAIN if version == "main" else set()
        reported = "6.9" if version in ("main", "preview") else version
        server = replace(state.server, version=reported, extensions=extensions)
        self.state = replace(state, server=server, read_at=_READ_AT)
        self._last_id = 1000
        if is_new:
            self.add("image_registry", *BUILT_IN_REGISTRIES, project="")
        if empty:
            self.set(identities={}, groups={}, idp_groups={}, known_trust_tokens=())
        elif "auth_oidc_sessions" not in extensions:
            self.set(
                identities={
                    ref: one._replace(idp_groups=None, last_login=None) for ref, one in state.identities.items()
                }
            )

    @property
    def inspector(self):
        return inspector_of(self.state)

    def save(self, path):
        path.write_text(snapshot.dumps(self.state))
        return path

    def find(self, words):
        """An entity by its words, such as `instance app project=web`."""
        return self.inspector.session.ask(
            Needs(), lambda context: context.names.target(parse_phrase(split_line(words)))
        ).entity

    def group(self, name, *grants, description=""):
        """Adds or replaces a group. A grant is in words, or a pair of an entity and an entitlement."""
        old = self.state.group_named.get(name)
        pairs = [(self.find(g), parse_phrase(split_line(g)).entitlement) if isinstance(g, str) else g for g in grants]
        group = Group(
            old.entity if old else self._named("group", name),
            description,
            tuple(dict.fromkeys(Grant(x, e.ref) for e, x in pairs)),
        )
        return self.set(groups={**self.state.groups, group.entity.ref: group})

    def idp_group(self, name, *groups):
        old = self.state.idp_group_named.get(name)
        made = IdpGroup(old.entity if old else self._named("identity_provider_group", name), self._refs(groups))
        return self.set(idp_groups={**self.state.idp_groups, made.entity.ref: made})

    def identity(self, name, *groups, kind=principals.TLS, projects=(), days=None, idp_groups=None, **fields):
        """Adds an identity, or replaces the one of that name."""
        old = next((one for one in self.state.identities.values() if name in (one.name, one.identifier)), None)
        self._last_id += 1
        identifier = old.identifier if old else name if kind.method == "oidc" else f"{self._last_id:04x}" * 16
        type, key, _, _ = principals.identity_address(kind, identifier)
        entity = Entity(
            type,
            old.entity.ref if old else f"{type}:{self._last_id}",
            principals.entity_name(kind, identifier, name),
            key,
            SERVER,
        )
        pem = certificate(days) if days is not None else _LASTING if kind.method == "tls" and not kind.pending else ""
        allowed = tuple(self.state.project(project).ref for project in projects)
        made = Identity(entity, kind, name, self._refs(groups), allowed, pem, idp_groups=idp_groups, **fields)
        return self.set(identities={**self.state.identities, entity.ref: made})

    def add(self, type, *names, project="default", within=()):
        """Adds entities. `within` is the start of their key, such as a pool and a volume type."""
        parent = self.state.project(project) if project else SERVER
        made = [
            Entity(type, f"{type}:{self._last_id + n}", name, (*within, name), parent, project or "")
            for n, name in enumerate(names, 1)
        ]
        self._last_id += len(names)
        if type == "project":
            self.set(project_settings={**self.state.project_settings, **{name: {} for name in names}})
        return self.shelve(type, [*self.state.inventory[type], *made])

    def shelve(self, type, entities):
        """Replaces the entities of a type, and forgets the configs of those that are gone."""
        entities = list(entities)
        gone = self.state.inventory[type].by_ref.keys() - {entity.ref for entity in entities}
        configs = self.state.configs()
        own = {ref: config for ref, config in configs.own.items() if ref not in gone}
        used = {
            ref: tuple(profile for profile in profiles if profile not in gone)
            for ref, profiles in configs.profiles.items()
            if ref not in gone
        }
        return self.set(
            inventory=Inventory({**self.state.inventory.indexes, type: EntityIndex(entities)}),
            known_configs=Configs(own, configs.virtual_machines - gone, lambda: used),
        )

    def configure(self, project, **settings):
        """Underscores in a setting's name stand for dots. With no project, they are the server's."""
        named = _dotted(settings)
        if project is None:
            return self.set(server=replace(self.state.server, settings={**self.state.server.settings, **named}))
        return self.set(
            project_settings={**self.state.project_settings, project: {**self.state.project_settings[project], **named}}
        )

    def config(self, words, profiles=None, vm=False, devices=None, **settings):
        """Gives an instance or profile settings and devices besides those it has, and perhaps other `profiles`."""
        entity, configs = self.find(words), self.state.configs()
        old = configs.own.get(entity.ref, Config())
        added = {name: Device(**options) for name, options in (devices or {}).items()}
        own = {**configs.own, entity.ref: Config({**old.settings, **_dotted(settings)}, {**old.devices, **added})}
        used = dict(configs.profiles)
        if profiles is not None:
            used[entity.ref] = tuple(self.find(f"profile {name} project={entity.project}").ref for name in profiles)
        machines = configs.virtual_machines | ({entity.ref} if vm else set())
        return self.set(known_configs=Configs(own, machines, lambda: used))

    def as_old_snapshot(self):
        """Makes it a snapshot from before lxauth read configs and trust tokens."""
        gap = Note("the snapshot is too old", NoteKind.OLD_SNAPSHOT)
        gaps = {**self.state.gaps, "config": gap, "trust_token": gap}
        return self.set(gaps=gaps, known_configs=Configs({}, frozenset(), dict), known_trust_tokens=())

    def _named(self, type, name):
        self._last_id += 1
        return Entity(type, f"{type}:{self._last_id}", name, (name,), SERVER)

    def _refs(self, groups):
        return tuple(self.state.group_named[name].entity.ref for name in groups)

    def set(self, **fields):
        state = replace(self.state, **fields)
        indexes = principals.identity_indexes(state.identities.values())
        indexes |= principals.group_indexes(state.groups.values(), state.idp_groups.values())
        self.state = replace(state, inventory=Inventory({**state.inventory.indexes, **indexes}))
        return self


def random_grants(world, rng, count):
    model = model_for(world.state)
    types = sorted(type for type in GRANTABLE if world.state.inventory[type] and model.grantable(type))
    chosen = rng.choices(types + ["project"] * 8 + ["instance"] * 4 + ["server"] * 2, k=count)
    return [(rng.choice(world.state.inventory[type].entities), rng.choice(model.grantable(type))) for type in chosen]


def generated(seed):
    """Random access on the demo's estate, with every kind of caller and every rule beyond the grants."""
    rng = random.Random(seed)
    world = World(("6.9", "main", "5.21.7", "6.5")[seed % 4], empty=True)
    groups, idp_groups, projects = (
        [f"g{i}" for i in range(8)],
        ["idp0", "idp1", "idp2"],
        ["default", "web", "lab", "vault"],
    )
    for name in groups:
        world.group(name)
    for name in idp_groups:
        world.idp_group(name, *rng.sample(groups, rng.randint(0, 2)))
    for i in range(3):
        known = tuple(rng.sample(idp_groups, rng.randint(0, 2))) if seed % 4 < 2 and i else None
        world.identity(
            f"o{i}@example.com", *rng.sample(groups, rng.randint(0, 2)), kind=principals.OIDC, idp_groups=known
        )
        world.identity(f"t{i}", *rng.sample(groups, rng.randint(1, 3)))
    world.identity("expired", *rng.sample(groups, 2), days=-1).identity(
        "pending", groups[0], kind=principals.PENDING_TLS
    )
    world.identity("old", kind=principals.RESTRICTED, projects=rng.sample(projects, 2)).identity(
        "root", kind=principals.UNRESTRICTED
    )
    world.identity("meter", kind=rng.choice([principals.METRICS, principals.RESTRICTED_METRICS]), projects=["web"])
    world.add("storage_bucket", "assets", project=rng.choice(["default", "web"]), within=("slow",))
    world.configure(rng.choice(["web", "lab", "default"]), restricted="true", restricted_networks_access="br1")
    for name in groups:
        world.group(name, *random_grants(world, rng, rng.randint(1, 5)))
    image = rng.choice(world.state.inventory["image"].entities).ref
    public = {image, *(alias for alias, target in world.state.aliases.items() if target == image)}
    world.state = replace(world.state, public_images=frozenset(public))
    return world


_LASTING = certificate()
