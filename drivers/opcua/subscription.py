"""The latest value of each monitored node, for as long as the server proves that it still publishes."""

import contextlib
import math
import time
from collections.abc import Mapping
from typing import Any

from asyncua import ua

from drivers.opcua.session import Session, SessionError

_KEEP_ALIVE = 1.0
"""Seconds between the server's messages when nothing changes."""
_MISSED_KEEP_ALIVES = 3
GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class Subscription:
    def __init__(self, session: Session, interval: float, timeout: float) -> None:
        self._session, self._interval, self._timeout = session, interval, timeout
        self._id: int | None = None
        self._names: list[str] = []
        """By client handle."""
        self._silence = math.inf
        self._heard = time.monotonic()
        self.monitored: set[str] = set()
        self.latest: dict[str, Any] = {}

    @property
    def is_lost(self) -> bool:
        return time.monotonic() - self._heard > self._silence

    async def monitor(self, nodes: Mapping[str, Any]) -> None:
        """Add nodes. One that the server refuses never appears in `latest`, and is not asked for again."""
        session, first = self._session, len(self._names)
        self._names += nodes
        self.monitored.update(nodes)
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(node, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, 1000 * self._interval, QueueSize=1, DiscardOldest=True),
            )
            for handle, node in enumerate(nodes.values(), first)
        ]
        try:
            if self._id is None:
                await self._create()
            for start in range(0, len(items), session.items_per_call):
                batch = items[start : start + session.items_per_call]
                request = ua.CreateMonitoredItemsParameters(self._id, ua.TimestampsToReturn.Neither, batch)
                await session.call(session.services.create_monitored_items, request)
        except SessionError as error:
            if error.status is None:
                raise

    async def _create(self) -> None:
        count = math.ceil(_KEEP_ALIVE / self._interval)
        request = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * self._interval,
            RequestedLifetimeCount=20 * count,
            RequestedMaxKeepAliveCount=count,
            PublishingEnabled=True,
        )
        granted = await self._session.call(self._session.services.create_subscription, request, self._take)
        # Some servers count one interval more than they say.
        keep_alive = granted.RevisedPublishingInterval / 1000 * (granted.RevisedMaxKeepAliveCount + 1)
        self._id, self._heard = granted.SubscriptionId, time.monotonic()
        self._silence = _MISSED_KEEP_ALIVES * keep_alive + self._timeout

    def _take(self, published: Any) -> None:
        self._heard = time.monotonic()
        for notification in published.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self._silence = -math.inf
            for item in getattr(notification, "MonitoredItems", None) or ():
                self.latest[self._names[item.ClientHandle]] = item.Value
                if item.Value.StatusCode and item.Value.StatusCode.value in GONE:
                    self._silence = -math.inf  # A program download replaced the node; its item is dead.

    async def delete(self) -> None:
        if self._id is not None:
            with contextlib.suppress(SessionError):
                await self._session.call(self._session.services.delete_subscriptions, [self._id])
