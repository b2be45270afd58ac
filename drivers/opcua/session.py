"""One life of an OPC UA session.

asyncua's own supervisor is never started: it keeps old namespace indexes across a reconnect, and its probe
ignores the timeout. This module keeps the session alive; `channel` replaces it when it is lost.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Sequence
from datetime import datetime
from typing import Any

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, SecurityPolicyNone
from cryptography import x509

from drivers.context import Connection
from drivers.endpoint import explain, parse_endpoint, reset
from drivers.opcua import certificates
from drivers.opcua.certificates import SecurityError

_HANDSHAKE = 10.0
"""A PLC can take seconds over its RSA operations, however quick its reads are."""
_IDS = ua.ObjectIds
_ABOUT_THE_SERVER = (
    _IDS.Server_NamespaceArray,
    _IDS.Server_ServerStatus_CurrentTime,
    _IDS.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    _IDS.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
)
_TRUST_US = "add the client's certificate to the server's trust list"
_LOG_IN = "check user and the password"
_ADVICE = {
    "BadSecurityChecksFailed": _TRUST_US,
    "BadCertificateUntrusted": _TRUST_US,
    "BadUserAccessDenied": _LOG_IN,
    "BadIdentityTokenRejected": _LOG_IN,
    "BadIdentityTokenInvalid": _LOG_IN,
    "BadTooManySessions": "close another client, or wait for its session to time out",
}


class SessionError(Exception):
    """The server could not be reached, or refused a whole request; then `status` names its code."""

    def __init__(self, reason: str, status: str | None = None) -> None:
        super().__init__(reason)
        self.status = status


@contextlib.asynccontextmanager
async def _within(seconds: float) -> AsyncIterator[None]:
    """Bounds a call into asyncua, and turns whatever it raises into a SessionError."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except SessionError:
        raise
    except TimeoutError as error:
        raise SessionError(f"no reply within {seconds:g} s") from error
    except ua.UaStatusCodeError as error:
        status = ua.StatusCode(error.code).name
        advice = f"; {_ADVICE[status]}" if status in _ADVICE else ""
        raise SessionError(f"the server answers {status}{advice}", status) from error
    except OSError as error:
        raise SessionError(explain(error) if error.errno else "the server closed the connection") from error
    except Exception as error:  # A malformed reply raises almost any type in its decoder.
        raise SessionError(f"the reply is not valid OPC UA ({type(error).__name__})") from error


class Session:
    def __init__(self, connection: Connection, note: Callable[[str], None] | None = None) -> None:
        self._connection, self._settings = connection, connection.opcua
        self._endpoint = parse_endpoint(connection.url)
        self._client = Client(connection.url, timeout=max(connection.timeout, _HANDSHAKE))
        self._client.name = self._client.description = "Stillwell"
        self._client.application_uri = self._settings.application_uri or "urn:stillwell:client"
        self._client.product_uri = "urn:stillwell"
        self._client.session_timeout = 1000 * self._settings.session_timeout
        self._keeper: asyncio.Task[None] | None = None
        self._note = note
        self.services = self._client.uaclient.session
        self.namespaces: list[str] = []
        self.nodes_per_read = self.items_per_call = self._settings.max_nodes
        self.clock_skew: float | None = None
        self.round_trip = 0.0
        self.lingers_until = 0.0
        """Until when, on the loop's clock, the server may still hold this session."""

    @property
    def is_open(self) -> bool:
        protocol = self._client.uaclient.protocol
        return bool(protocol and protocol.transport and not protocol.transport.is_closing())

    async def _open_channel(self) -> None:
        try:
            async with _within(self._connection.timeout):
                await self._client.uaclient.connect_socket(self._endpoint.host, self._endpoint.port)
                await self._client.send_hello()
        except SessionError as error:
            raise SessionError(f"cannot connect to {self._endpoint}: {error}", error.status) from error
        try:
            async with _within(_HANDSHAKE):
                await self._client.open_secure_channel()
        except SessionError as error:
            if error.status or isinstance(self._client.security_policy, SecurityPolicyNone):
                raise
            # Many servers just hang up on a client that they do not trust.
            raise SessionError(f"the server refuses the secure channel; {_TRUST_US}") from error

    async def _offer(self, policy: str, mode: Any) -> Any:
        """The server's endpoint with this security, asked for over a channel that has none."""
        try:
            await self._open_channel()
            async with _within(_HANDSHAKE):
                offers = await self._client.get_endpoints()
                await self._client.close_secure_channel()
        finally:
            self._client.disconnect_socket()
            await asyncio.sleep(0)
        for offer in offers:
            if (offer.SecurityPolicyUri, offer.SecurityMode) == (policy, mode):
                return offer
        names = sorted(
            {f"{each.SecurityPolicyUri.rpartition('#')[2]}/{each.SecurityMode.name}" for each in offers}
        )
        advice = 'remove security = "none"' if policy == SecurityPolicyNone.URI else 'see the key "security"'
        raise SessionError(f"the server offers only {', '.join(names).replace('None_', 'None')}; {advice}")

    async def server_certificate(self) -> tuple[x509.Certificate, str]:
        """The certificate that the server shows, and the URI that it gives itself. Neither is checked."""
        offer = await self._offer(SecurityPolicyBasic256Sha256.URI, ua.MessageSecurityMode.SignAndEncrypt)
        try:
            return certificates.leading_certificate(
                offer.ServerCertificate or b""
            ), offer.Server.ApplicationUri
        except ValueError as error:
            raise SessionError("the server's certificate cannot be read") from error

    async def _secure(self) -> None:
        """The server is judged before anything of ours, least of all a password, goes to it."""
        identity = certificates.load_identity(self._settings)
        certificate, uri = await self.server_certificate()
        if reason := certificates.distrust(certificate, self._settings.trusted):
            command = f"stillwell certificate trust SITE {self._connection.name}"
            advice = f"; to trust it, run `{command}`" if "not trusted" in reason else ""
            digest = certificates.fingerprint(certificate)
            raise SecurityError(f"the server's certificate (SHA-256 {digest}) {reason}{advice}")
        if (named := certificates.uri_of(certificate)) != uri:
            raise SecurityError(f'the server\'s certificate is for "{named}", but the server is "{uri}"')
        self._client.application_uri = identity.uri
        async with _within(_HANDSHAKE):
            policy = SecurityPolicyBasic256Sha256(
                certificate, identity.certificate, identity.key, ua.MessageSecurityMode.SignAndEncrypt
            )
        self._client.security_policy = policy
        self._client.uaclient.set_security(policy)

    def _password(self) -> str | None:
        if self._settings.user is None:
            return None
        return certificates.read_secret(self._settings.password_file, self._settings.password_env)

    async def open(self) -> None:
        """Raises SessionError, and then leaves no session behind if the server can be told."""
        try:
            password = self._password()
            if self._settings.security == "none":
                await self._offer(SecurityPolicyNone.URI, ua.MessageSecurityMode.None_)
            else:
                await self._secure()
            await self._open_channel()
            async with _within(_HANDSHAKE):
                await self._client.create_session()
                self._touch()
                await self._client.activate_session(self._settings.user, password)
            self._client.uaclient.protocol.timeout = self._connection.timeout
            await self.refresh()
        except SecurityError as error:
            raise SessionError(str(error)) from error
        except BaseException:
            await self.close()
            raise
        self._keeper = asyncio.create_task(self._keep_alive())

    def _touch(self) -> None:
        self.lingers_until = asyncio.get_running_loop().time() + self._client.session_timeout / 1000

    async def call(self, service: Callable[..., Any], *arguments: Any) -> Any:
        """One request. Without an answer the connection is dropped, so that nothing arrives later."""
        if self._note:
            self._note(f"> {service.__name__} {_brief(arguments[0])}")
        started = time.monotonic()
        try:
            async with _within(self._connection.timeout):
                result = await service(*arguments)
        except SessionError as error:
            if self._note:
                self._note(f"< {error}")
            if error.status is None:
                self.abandon()
            raise
        self.round_trip = time.monotonic() - started
        self._touch()
        if self._note:
            self._note(f"< {_brief(result)}")
        return result

    async def read(self, nodes: Sequence[Any], attribute: int = ua.AttributeIds.Value) -> list[Any]:
        """A DataValue for each node, in as many requests as the server needs."""
        values: list[Any] = []
        while batch := nodes[len(values) : len(values) + self.nodes_per_read]:
            request = ua.ReadParameters(
                TimestampsToReturn=ua.TimestampsToReturn.Neither,
                NodesToRead=[ua.ReadValueId(node, attribute) for node in batch],
            )
            try:
                results = await self.call(self.services.read, request) or []
            except SessionError as error:
                if error.status not in ("BadTooManyOperations", "BadResponseTooLarge") or len(batch) == 1:
                    raise
                self.nodes_per_read = len(batch) // 2
                continue
            if len(results) != len(batch):
                raise SessionError(f"the server gave {len(results)} values for {len(batch)} nodes")
            values += results
        return values

    async def refresh(self) -> None:
        """Read the server's namespaces, clock and limits."""
        answers = await self.read([ua.NodeId(each) for each in _ABOUT_THE_SERVER])
        namespaces, clock, per_read, per_call = (answer.Value.Value for answer in answers)
        self.namespaces = namespaces if isinstance(namespaces, list) else []
        self.clock_skew = clock.timestamp() - time.time() if isinstance(clock, datetime) else None
        if isinstance(per_read, int) and per_read > 0:
            self.nodes_per_read = min(self.nodes_per_read, per_read)
        if isinstance(per_call, int) and per_call > 0:
            self.items_per_call = min(self.items_per_call, per_call)

    async def _keep_alive(self) -> None:
        """A scan may be longer than the session's timeout, and the channel's keys expire too."""
        client, renewed = self._client, time.monotonic()
        try:
            while True:
                await asyncio.sleep(
                    max(min(client.session_timeout / 3, client.secure_channel_timeout / 8), 100) / 1000
                )
                if time.monotonic() - renewed > 0.7 * client.secure_channel_timeout / 1000:
                    async with _within(_HANDSHAKE):
                        await client.open_secure_channel(renew=True)
                    client.uaclient.revolve_security_token()
                    renewed = time.monotonic()
                await self.refresh()
        except SessionError:
            self.abandon()

    def abandon(self) -> None:
        """Drop the connection at once. The server keeps the session until `reclaim` or its timeout."""
        for task in (self._keeper, self.services._publish_task):
            if task and task is not asyncio.current_task():
                task.cancel()
        if self.is_open:
            reset(self._client.uaclient.protocol.transport)

    async def reclaim(self) -> None:
        """Close an abandoned session over a new connection, to free its place on the server."""
        self.abandon()
        if asyncio.get_running_loop().time() >= self.lingers_until:
            return
        try:
            await self._open_channel()
            self.services.rebind_authentication_token()
            async with _within(_HANDSHAKE):
                await self._client.activate_session(self._settings.user, self._password())
        except (SessionError, SecurityError) as error:
            if getattr(error, "status", None):
                self.lingers_until = 0.0
            self.abandon()
        finally:
            await self.close()

    async def close(self) -> None:
        if self._keeper:
            self._keeper.cancel()
        try:
            if self.is_open:
                with contextlib.suppress(SessionError):
                    async with _within(self._connection.timeout):
                        await self._client.close_session()
                        self.lingers_until = 0.0
                        await self._client.close_secure_channel()
                        self._client.disconnect_socket()
        finally:
            self.abandon()
        await asyncio.sleep(0)


def _brief(message: Any) -> str:
    """A request or a reply for the wire trace. Logins never pass through here."""
    if isinstance(message, list):
        return ", ".join(map(_brief, message))
    if isinstance(message, ua.ReadParameters):
        return ", ".join(each.NodeId.to_string() for each in message.NodesToRead)
    if isinstance(message, ua.WriteParameters):
        return ", ".join(f"{each.NodeId.to_string()} = {_brief(each.Value)}" for each in message.NodesToWrite)
    if isinstance(message, ua.DataValue):
        status = message.StatusCode or ua.StatusCode()
        return f"{message.Value.VariantType.name} {message.Value.Value!r:.60} {status.name}"
    return str(message.name) if isinstance(message, ua.StatusCode) else type(message).__name__
