# SPDX-License-Identifier: Apache-2.0
"""Keep config/default.yaml and docs/parameters.md in step with settings.py, with --write."""

import textwrap

from lqlc_ros.parameters import Parameter
from lqlc_ros.settings import RelaySettings, RobotSettings, Settings, SourceSettings
from scripts.doc_tables import ROOT, WRITE, publish


def as_yaml(value: object) -> str:
    if isinstance(value, tuple):
        return f'[{", ".join(value)}]'
    return str(value).lower() if value != '' else "''"


def describe(parameter: Parameter) -> str:
    return parameter.description + ' Read at start only.' * parameter.at_start_only


def tables() -> dict[str, list[list[str]]]:
    return {
        title: [
            ['Name', 'Default', 'Values', 'Meaning'],
            *(
                [f'`{x.name}`', f'`{as_yaml(x.default)}`', x.constraint, text(x)]
                for x in kind.parameters().values()
            ),
        ]
        for title, kind, text in (
            ('parameters', Settings, describe),
            ('source parameters', SourceSettings, lambda x: x.description),
            ('relay parameters', RelaySettings, lambda x: x.description),
            ('robot parameters', RobotSettings, lambda x: x.description),
        )
    }


def default_file() -> str:
    lines = ['# Every parameter of lqlc at its default. Copy this file and keep what you change.']
    lines += ['/**:', '  ros__parameters:']
    for parameter in Settings.parameters().values():
        text = f'{describe(parameter)} Values: {parameter.constraint}.'
        lines += ['    # ' + line for line in textwrap.wrap(text, 94)]
        # ROS cannot read an empty list.
        prefix = '# ' * (parameter.default == ())
        lines += [f'    {prefix}{parameter.name}: {as_yaml(parameter.default)}', '']
    return '\n'.join(lines)


if __name__ == '__main__':
    for name, rows in tables().items():
        publish(name, rows)
    if WRITE:
        (ROOT / 'config' / 'default.yaml').write_text(default_file())
