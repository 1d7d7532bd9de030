"""The parts of a request's body that a project judges."""

from __future__ import annotations

from collections.abc import Mapping

from lxauth.language.api.body import Body


class ConfigBody(Body):
    """The keys of its config and devices keep their case. A value that is not text counts as absent."""

    @property
    def source(self) -> Body:
        return self.part("source")

    @property
    def config(self) -> dict[str, str]:
        return _texts(self._fields.get("config"))

    @property
    def devices(self) -> dict[str, dict[str, str]]:
        """A removed device has no options."""
        return {name: _texts(options) for name, options in _mapping(self._fields.get("devices")).items()}

    @property
    def profiles(self) -> list[str] | None:
        return self.texts("profiles") if self.has("profiles") else None


def _mapping(value: object) -> Mapping[str, object]:
    return value if isinstance(value, Mapping) else {}


def _texts(value: object) -> dict[str, str]:
    return {key: text for key, text in _mapping(value).items() if isinstance(text, str)}
