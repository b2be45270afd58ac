"""A loaded site."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from edge.site.app_config import AppConfig
from edge.site.control import Feed, Handover, Loop, Runtime, Writeback
from edge.site.devices import Device
from edge.site.publish import Publish
from edge.site.records import AlarmRule, Records
from edge.site.tags import Tag

FORMAT = 1


@dataclass(frozen=True)
class Site:
    name: str
    path: Path
    """The site file."""
    feed_folder: Path
    """What feeds' paths are relative to: the site's folder or, for a bundled site, its state folder."""
    devices: Mapping[str, Device]
    tags: Mapping[str, Tag]
    runtime: Runtime = field(default_factory=Runtime)
    handover: Handover | None = None
    loops: Mapping[str, Loop] = field(default_factory=dict)
    feeds: Mapping[str, Feed] = field(default_factory=dict)
    apps: Mapping[str, AppConfig] = field(default_factory=dict)
    writeback: Mapping[str, Writeback] = field(default_factory=dict)
    records: Records = field(default_factory=Records)
    alarms: Mapping[str, AlarmRule] = field(default_factory=dict)
    publish: Publish = field(default_factory=Publish)

    def feed_path(self, feed: str) -> Path:
        return self.feed_folder / self.feeds[feed].path

    def all_loops(self) -> dict[str, Loop]:
        """The `[loops]`, and a bare loop, named for its tag, for each app output that has none."""
        listed = {loop.setpoint for loop in self.loops.values()}
        outputs = [tag for app in self.apps.values() for tag in app.outputs() if tag not in listed]
        return {**self.loops, **{tag: Loop(setpoint=tag) for tag in outputs}}
