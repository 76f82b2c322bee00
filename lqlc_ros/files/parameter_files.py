# SPDX-License-Identifier: Apache-2.0
"""ROS parameter files and `name:=value` assignments."""

import logging
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import yaml

from lqlc_ros.errors import SettingsError
from lqlc_ros.files.streams import read_lines
from lqlc_ros.parameters import belongs_to_ros
from lqlc_ros.settings import PARAMETERS, Settings

MAX_ENTRIES = 20_000
_NODE_NAME = 'lqlc'
_MARKER = '.ros__parameters.'
_T = TypeVar('_T')

_log = logging.getLogger(__name__)


def parse_assignment(text: str) -> dict[str, Any]:
    """Read `name:=value`, whose value is YAML.

    Raises:
        SettingsError: It is not of that form.
    """
    name, separator, value = (part.strip() for part in text.partition(':='))
    if not separator:
        raise SettingsError(f"'{text}' is not an assignment. Write name:=value.")
    if belongs_to_ros(name):
        return {}
    try:
        return {name: yaml.safe_load(value) if value else ''}
    except (yaml.YAMLError, ValueError, RecursionError):
        raise SettingsError(f"the value in '{text}' is not YAML. Write lists as [a, b].") from None


def _bounded(items: Iterator[_T], path: Path, what: str) -> list[_T]:
    kept = list(islice(items, MAX_ENTRIES + 1))
    if len(kept) > MAX_ENTRIES:
        raise SettingsError(
            f"{path} has over {MAX_ENTRIES} {what}. Put this node's parameters in their own file."
        )
    return kept


def read_parameter_file(path: Path) -> dict[str, Any]:
    """Give the values that the node would take from a file.

    Raises:
        SettingsError: It is not a parameter file, or a name in it is misspelt.
    """
    try:
        document = yaml.safe_load(''.join(_bounded(read_lines(path), path, 'lines')))
        entries = _bounded(_flatten(document, ''), path, 'values')
    except SettingsError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        reason = ' '.join(str(error).replace('"<unicode string>",', '').split())
        raise SettingsError(f'{path} is not valid YAML: {reason}. Indent with spaces.') from None
    sections: dict[str, dict[str, Any]] = {}
    for key, value in entries:
        node, marker, name = key.partition(_MARKER)
        if marker:
            sections.setdefault(node.replace('.', '/').strip('/'), {})[name] = value
    shared = [node for node in sections if node.endswith('*')]
    own = [node for node in sections if node.rpartition('/')[2] == _NODE_NAME]
    # A node that was renamed is known by its parameters.
    own = own or [
        node
        for node, values in sections.items()
        if node not in shared and 2 * len(values.keys() & PARAMETERS.keys()) > len(values)
    ]
    if len(own) > 1:
        raise SettingsError(f'{path} sets up several nodes ({", ".join(own)}). Keep one.')
    if not shared + own:
        raise SettingsError(
            f"{path} has no parameters for this node. Put them under '/**:' or "
            f"'{_NODE_NAME}:', then 'ros__parameters:', as in config/default.yaml."
        )
    values = {}
    for node in shared + own:
        for name, value in sections[node].items():
            if name in PARAMETERS:
                values[name] = value
            elif belongs_to_ros(name):
                continue
            elif node in own or Settings.closest_name(name):
                raise SettingsError(f'{path}: {Settings.describe_unknown(name)}')
            else:
                _log.warning("%s: ignored '%s', which is not a parameter of lqlc", path, name)
    return values


def _flatten(value: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and value:
        for key, inner in value.items():
            yield from _flatten(inner, f'{prefix}.{str(key).strip()}')
    else:
        yield prefix, value


def format_parameter_file(values: Mapping[str, Any], comment: str) -> str:
    """Write a file that applies to the node under any name or namespace."""
    lines = [f'# {line}\n' for line in comment.splitlines()]
    return ''.join(lines) + yaml.safe_dump({'/**': {'ros__parameters': dict(values)}})
