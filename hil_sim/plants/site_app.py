"""Finding the app whose process a plant plays."""

from typing import TypeVar

from edge.site.app_config import AppConfig
from edge.site.errors import InputError
from edge.site.schema import Site

Config = TypeVar("Config", bound=AppConfig)


def only_app(site: Site, config: type[Config], kind: str) -> Config:
    """The site's one app of this kind, which names the tags and the layout."""
    found = [app for app in site.apps.values() if isinstance(app, config)]
    if len(found) != 1:
        raise InputError(
            f'{site.path}: apps: this plant needs one app of kind "{kind}"; there are {len(found)}'
        )
    return found[0]
