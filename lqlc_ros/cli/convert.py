# SPDX-License-Identifier: Apache-2.0
"""`lqlc convert`: turn a UBX log into a ROS 2 bag in a driver's types."""

import sys
from argparse import Namespace

from lqlc_ros.errors import InputError
from lqlc_ros.files.atomic import protect_inputs
from lqlc_ros.formats.bags.writer import convert_log, open_bag
from lqlc_ros.formats.recognise import recognise


def run(arguments: Namespace) -> None:
    """Write the bag."""
    protect_inputs([arguments.output], [arguments.log])
    if recognise(arguments.log) != 'ubx':
        raise InputError(f'{arguments.log} is not a UBX log, and only those can be converted.')
    with open_bag(arguments.output, arguments.storage) as bag:
        convert_log(arguments.log, bag, arguments.type)
    print(f'{bag.count} messages in {arguments.output}', file=sys.stderr)
