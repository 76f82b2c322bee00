# SPDX-License-Identifier: Apache-2.0
"""A running `lqlc_node`, with its outputs collected and `ubx_stream` at hand."""

import sys
from array import array

from helpers import ecef

from benchmarks.data_sets import ROOT
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.messages.parts import DIAGNOSTIC_ARRAY


def chunks_of(log):
    return [chunk.data for chunk in timed_chunks(log) if chunk.tow_s is not None]


def stamp_ns(time):
    return time.sec * 10**9 + time.nanosec


def pairs(status):
    return {pair.key: pair.value for pair in status.values}


def fixes_m(messages):
    return ecef([(fix.latitude, fix.longitude, fix.altitude) for fix in messages])


def start_driver(graph, *arguments):
    return graph.run(sys.executable, ROOT / 'test' / 'driver_process.py', *arguments)


class Diagnostics:
    def __init__(self, graph):
        self._graph = graph
        self._messages = graph.listen('/diagnostics', DIAGNOSTIC_ARRAY)

    def expect(self, part, level, text=''):
        """Wait for a new status with this level and text."""
        return self.wait_for(part, lambda x: ord(x.level) == level and text in x.message)

    def wait_for(self, part, condition):
        self._messages.clear()

        def matches():
            statuses = (status for message in self._messages for status in message.status)
            return [x for x in statuses if x.name.endswith(f': {part}') and condition(x)]

        self._graph.wait(matches, 30)
        return matches()[0]


class Rig:
    def __init__(self, graph, parameters=None, *ros_arguments, name='/lqlc'):
        self.graph, self.name = graph, name
        self.out = {topic: graph.listen(f'{name}/{topic}', kind) for topic, kind in TOPICS.items()}
        self.fixes = self.out['fix']
        diagnostics = Diagnostics(graph)
        self.expect, self.wait_for = diagnostics.expect, diagnostics.wait_for
        self._stream = None
        # A slow test machine must not count as overload.
        self.program = graph.start(
            'lqlc_node', {'input.max_lag_s': 60, **(parameters or {})}, *ros_arguments
        )
        graph.wait_for_node(name)

    def connect(self, topic='/ubx_stream', **qos):
        self._stream = self.graph.publisher(topic, BYTES_TYPE, **qos)
        self.graph.wait(self._stream.get_subscription_count)
        self.graph.spin(0.5)

    def send(self, chunks, epochs=None, pause_s=0.0):
        """Publish, and wait for the fixes: one per chunk unless `epochs` says otherwise."""
        if self._stream is None:
            self.connect()
        total = len(self.fixes) + (len(chunks) if epochs is None else epochs)
        for data in chunks:
            self._stream.publish(self._stream.msg_type(data=array('B', data)))
            self.graph.spin(pause_s)
        self.graph.wait(lambda: len(self.fixes) >= total)
        self.graph.spin(0.3)

    def call(self, service, kind, **request):
        client = self.graph.node.create_client(kind, f'{self.name}/{service}')
        assert client.wait_for_service(30)
        self.graph.spin(0.2)
        future = client.call_async(kind.Request(**request))
        self.graph.wait(future.done)
        self.graph.node.destroy_client(client)
        return future.result()

    def set(self, name, value):
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call('set_parameters', SetParameters, parameters=parameters).results[0]

    def get(self, name):
        from rcl_interfaces.srv import GetParameters

        return self.call('get_parameters', GetParameters, names=[name]).values[0]
