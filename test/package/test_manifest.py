# SPDX-License-Identifier: Apache-2.0
"""One key that rosdep does not know fails `rosdep install` for a user's whole workspace."""

from xml.etree import ElementTree

from benchmarks.data_sets import ROOT

# Each of these resolves for Humble on Jammy, and for Jazzy and Kilted on Noble.
CHECKED_KEYS = """
    builtin_interfaces diagnostic_msgs geometry_msgs launch launch_ros launch_xml nav_msgs
    rcl_interfaces rclpy ros2launch sensor_msgs std_msgs tf2_msgs visualization_msgs
    python3-hypothesis python3-jinja2 python3-matplotlib python3-numpy python3-pymap3d
    python3-pytest python3-pyubx2-pip python3-rosbags-pip python3-scipy python3-serial python3-yaml
"""


def test_every_dependency_has_been_checked_against_rosdistro():
    manifest = ElementTree.parse(ROOT / 'package.xml').getroot()
    keys = {x.text.strip() for x in manifest if x.tag.endswith('depend')}
    assert keys == set(CHECKED_KEYS.split()), 'see "Dependencies" in CONTRIBUTING.md'
