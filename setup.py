# SPDX-License-Identifier: Apache-2.0
"""Packaging, for pip and for colcon."""

from glob import glob

from setuptools import find_packages, setup

NAME = 'lqlc_ros'

setup(
    name=NAME,
    version='1.0.0',
    description='Robust GNSS positioning for ROS 2 under logistic pseudorange errors',
    license='Apache-2.0',
    python_requires='>=3.10',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={NAME: ['py.typed'], f'{NAME}.evaluation': ['report.html', 'report.js']},
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml']),
        (f'share/{NAME}/hook', ['resource/programs_on_path.dsv']),
        (f'share/{NAME}/launch', glob('launch/*.launch.*')),
        (f'share/{NAME}/config', glob('config/*.yaml') + glob('config/*.rviz')),
    ],
    install_requires=[
        'numpy>=1.21',
        'pymap3d',
        'pynmeagps',
        'pyserial',
        'pyubx2>=1.2.26',
        'PyYAML',
    ],
    extras_require={
        'eval': [
            'rosbags>=0.11.9,<0.12',
            'scipy',
            'matplotlib>=3.5',
            'plotly>=5.4',
            'jinja2',
            'hatanaka',
            'ncompress',
        ],
        'ros-wheels': [
            'ros-rclpy[fastrtps]==9.1.2',
            'ros-sensor-msgs==5.5.1',
            'ros-diagnostic-msgs==5.5.1',
            'ros-nav-msgs==5.5.1',
            'ros-visualization-msgs==5.5.1',
        ],
        'test': ['pytest', 'hypothesis'],
    },
    entry_points={
        'console_scripts': [
            'lqlc = lqlc_ros.cli.main:program',
            'lqlc_node = lqlc_ros.ros.main:lqlc_node',
            'datum_relay = lqlc_ros.ros.main:datum_relay',
            'ntrip_source = lqlc_ros.ros.main:ntrip_source',
            'simulated_robot = lqlc_ros.ros.main:simulated_robot',
            'ubx_source = lqlc_ros.ros.main:ubx_source',
        ],
    },
)
