# SPDX-License-Identifier: Apache-2.0
"""`ntrip_source`: a caster's corrections, through the library of the package ntrip_client.

That package's own node is not used. It shows the password to every node, waits for ever on a
connection that has not yet carried data, and calls twice a second a caster that hangs up.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NoReturn

from lqlc_ros.errors import LqlcError, SettingsError
from lqlc_ros.formats.drivers.rtcm import MAVROS_TYPE, RTCM_MSGS_TYPE
from lqlc_ros.messages.gga import SENTENCE
from lqlc_ros.messages.parts import ERROR, OK, WARN, make_header
from lqlc_ros.parameters import ParameterSet, at_start
from lqlc_ros.ros.common.base import BaseNode, message_type
from lqlc_ros.ros.common.finding import Finding

_POLL_S = 0.1
_MOST_PATIENCE = 4  # in timeouts, for a caster that is silent call after call
# Each package's type, and its field for the bytes.
_MESSAGES = {'rtcm_msgs': (RTCM_MSGS_TYPE, 'message'), 'mavros_msgs': (MAVROS_TYPE, 'data')}


@dataclass(frozen=True)
class NtripSettings(ParameterSet):
    """The parameters of `ntrip_source`, named as ntrip_client's so that its files still serve."""

    host: str = at_start('', "The caster's name or address.")
    port: int = at_start(2101, "The caster's TCP port.", limits=(1, 65535))
    mountpoint: str = at_start('', "The caster's stream, in RTCM 3.")
    ntrip_version: str = at_start('', 'The Ntrip-Version header, such as Ntrip/2.0.')
    authenticate: bool = at_start(False, 'Log in.')
    username: str = at_start('', 'The login.')
    password: str = at_start('', 'Read at start, and never declared.')
    ssl: bool = at_start(False, 'Use TLS.')
    cert: str = at_start('', "The file of the client's certificate.")
    key: str = at_start('', "The file of that certificate's key.")
    ca_cert: str = at_start('', "The file of the authority that signed the caster's certificate.")
    rtcm_frame_id: str = at_start('odom', "The frame in the messages' headers.")
    rtcm_message_package: str = at_start(
        'rtcm_msgs', 'Whose type to use.', choices=tuple(_MESSAGES)
    )
    nmea_min_length: int = at_start(3, 'Shorter sentences are not sent.', limits=(0, 10_000))
    nmea_max_length: int = at_start(82, 'Longer sentences are not sent.', limits=(0, 10_000))
    rtcm_timeout_seconds: float = at_start(15.0, 'Hang up after this silence.', limits=(0.1, 1e9))
    # Casters ban clients that call more often.
    reconnect_attempt_wait_seconds: float = at_start(
        10.0, 'The least time between two calls.', limits=(0, 1e9)
    )

    @classmethod
    def describe_unknown(cls, name: str) -> str:
        """See `ParameterSet.describe_unknown`."""
        return super().describe_unknown(name).replace('parameters.md', 'drivers.md')


def _optional(text: str) -> str | None:
    """Read a text that may be left out, which ntrip_client's files do with the word None."""
    return None if text in {'', 'None'} else text


def _refuse_to_reconnect() -> NoReturn:
    raise ConnectionError('it hung up')


class NtripNode(BaseNode[NtripSettings]):
    """Publishes a caster's RTCM on `rtcm`, and sends it the sentences on `nmea`."""

    def __init__(self, node_name: str = 'ntrip_client', **options: Any) -> None:
        """Call the caster once the node spins. The options are those of rclpy's `Node`.

        Raises:
            LqlcError: A parameter is not accepted, or a package is missing.
        """
        super().__init__(node_name, NtripSettings(), options)
        kind, self._field = _MESSAGES[self.settings.rtcm_message_package]
        try:
            self._client_class = import_module('ntrip_client.ntrip_client').NTRIPClient
            self._rtcm_type, sentence_type = message_type(kind), message_type(SENTENCE)
        except ImportError as error:
            package = str(error.name).partition('.')[0]
            raise LqlcError(
                f'the package {package} is missing. '
                f'Run `sudo apt install ros-$ROS_DISTRO-{package.replace("_", "-")}`.'
            ) from error
        self._client: Any = None
        self._report = ''
        self._report_is_due = False
        self._next_call_s = self._deadline_s = -math.inf
        self._patience = 1
        self._calls = self._frames = 0
        self._state = WARN, 'waiting for the first corrections'
        self._output = self.create_publisher(self._rtcm_type, 'rtcm', 100)
        self.create_subscription(sentence_type, 'nmea', self._take_report, 10)
        self.every(_POLL_S, self._poll)
        self.is_open = True

    def check(self, settings: NtripSettings) -> None:
        """See `BaseNode.check`."""
        if not settings.host:
            raise SettingsError('no caster is named. Set host and mountpoint')
        if settings.authenticate and not settings.username:
            raise SettingsError('authenticate needs a username. Set one, or set it to false')

    def declare_parameter(self, name: str, *arguments: Any, **options: Any) -> Any:
        """Leave the password out: any node can read a declared one, also on /parameter_events."""
        if name == 'password':
            return None
        return super().declare_parameter(name, *arguments, **options)

    def _take_report(self, message: Any) -> None:
        self._report, self._report_is_due = message.sentence, True

    def _poll(self) -> None:
        try:
            if self._client:
                self._exchange()
            elif time.monotonic() >= self._next_call_s:
                self._call()
        except OSError as error:
            self.close()
            remedy = 'Check the network, host, port, mountpoint, login and TLS files'
            self._state = ERROR, f'no link to the caster: {error}. {remedy}; trying again'

    def _call(self) -> None:
        self._calls += 1
        self._client = self._new_client()
        try:
            if not self._client.connect():
                raise ConnectionError("it is out of reach or refuses, as this node's log says")
        finally:
            self._next_call_s = time.monotonic() + self.settings.reconnect_attempt_wait_seconds
        self._deadline_s = time.monotonic() + self._patience * self.settings.rtcm_timeout_seconds
        self._patience = min(2 * self._patience, _MOST_PATIENCE)
        # A network service sends nothing until this connection has had a position.
        self._report_is_due = bool(self._report)

    def _new_client(self) -> Any:
        settings, log = self.settings, self.get_logger()
        client = self._client_class(
            host=settings.host,
            port=settings.port,
            mountpoint=settings.mountpoint,
            ntrip_version=_optional(settings.ntrip_version),
            username=settings.username if settings.authenticate else None,
            password=settings.password,
            logerr=log.error,
            logwarn=log.warning,
            loginfo=log.info,
            logdebug=log.debug,
        )
        client.ssl = settings.ssl
        client.cert, client.key = _optional(settings.cert), _optional(settings.key)
        client.ca_cert = _optional(settings.ca_cert)
        client.nmea_parser.nmea_min_length = settings.nmea_min_length
        client.nmea_parser.nmea_max_length = settings.nmea_max_length
        # This node alone decides when to call again.
        client.rtcm_timeout_seconds, client.reconnect = math.inf, _refuse_to_reconnect
        return client

    def _exchange(self) -> None:
        if self._report_is_due:
            self._report_is_due = False
            self._client.send_nmea(self._report)
        if frames := self._client.recv_rtcm():
            stamp_ns = self.get_clock().now().nanoseconds
            header = make_header(message_type, stamp_ns, self.settings.rtcm_frame_id)
            for frame in frames:
                self._output.publish(self._rtcm_type(header=header, **{self._field: frame}))
            self._frames += len(frames)
            self._deadline_s = time.monotonic() + self.settings.rtcm_timeout_seconds
            self._patience, self._state = 1, (OK, 'receiving corrections')
        elif time.monotonic() >= self._deadline_s:
            self.close()
            remedy = (
                'Check that the base is up, and that the mountpoint has RTCM 3'
                if self._report
                else 'Check the base; a network service also needs send_position and a first fix'
            )
            self._state = WARN, f'the caster sends no corrections. {remedy}; trying again'

    def findings(self) -> Mapping[str, Finding]:
        """See `BaseNode.findings`."""
        values = {'calls': self._calls, 'frames': self._frames}
        caster = f'{self.settings.host}:{self.settings.port}/{self.settings.mountpoint}'
        return {'caster': Finding(*self._state, values, caster)}

    def close(self) -> None:
        """Hang up."""
        if self._client:
            self._client.disconnect()
            self._client = None
