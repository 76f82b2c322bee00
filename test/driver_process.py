# SPDX-License-Identifier: Apache-2.0
"""Publish a UBX log as a driver would, in a process of its own."""

import argparse
import os
import time
from importlib import import_module
from pathlib import Path

os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'

import rclpy
from bag_builders import driver_messages, gnss_comm_messages, instantiate
from rclpy.qos import QoSProfile, ReliabilityPolicy

HEADER_START_S = 1_000_000
# The measurements come first.
TOPICS = {
    'ublox_msgs': {'RxmRAWX': 'rxmraw', 'RxmSFRBX': 'rxmsfrbx'},
    'ublox_ubx_msgs': {'UBXRxmRawx': 'ubx_rxm_rawx', 'UBXRxmSfrbx': 'ubx_rxm_sfrbx'},
    'gnss_comm': {
        'GnssMeasMsg': 'ublox_driver/range_meas',
        'GnssEphemMsg': 'ublox_driver/ephem',
        'GnssGloEphemMsg': 'ublox_driver/glo_ephem',
        'StampedFloat64Array': 'ublox_driver/iono_params',
    },
}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument('log', type=Path)
    parser.add_argument('package')
    parser.add_argument('--namespace', default='/')
    parser.add_argument('--best-effort', action='store_true')
    parser.add_argument('--no-sfrbx', action='store_true')
    arguments = parser.parse_args()
    types = import_module(f'{arguments.package}.msg')
    topics = TOPICS[arguments.package]

    def make(name, values):
        return getattr(types, name)(
            **{k: v.tolist() if hasattr(v, 'tolist') else v for k, v in values.items()}
        )

    if arguments.package == 'gnss_comm':
        contents = gnss_comm_messages(arguments.log)
    else:
        contents = driver_messages(arguments.log, arguments.package)
    messages = [instantiate(make, x) for x in contents]
    rclpy.init(args=[])
    node = rclpy.create_node('driver', namespace=arguments.namespace)
    reliability = (
        ReliabilityPolicy.BEST_EFFORT if arguments.best_effort else ReliabilityPolicy.RELIABLE
    )
    qos = QoSProfile(depth=1000, reliability=reliability)
    outputs = {
        name: node.create_publisher(getattr(types, name), topic, qos)
        for name, topic in topics.items()
    }
    while rclpy.ok() and not all(output.get_subscription_count() for output in outputs.values()):
        time.sleep(0.05)
    time.sleep(1.0)
    epoch = 0
    for message in messages:
        name = type(message).__name__
        if name == next(iter(topics)):
            if hasattr(message, 'header'):
                message.header.stamp.sec = HEADER_START_S + epoch
            epoch += 1
            outputs[name].publish(message)
            time.sleep(0.04)
        elif not arguments.no_sfrbx:
            outputs[name].publish(message)
    until_s = time.monotonic() + 600
    while rclpy.ok() and time.monotonic() < until_s:
        time.sleep(0.05)


if __name__ == '__main__':
    main()
