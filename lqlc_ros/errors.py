# SPDX-License-Identifier: Apache-2.0
"""Errors that a user can act on. Each message names the cause and the remedy."""


class LqlcError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(LqlcError):
    """A file or topic cannot be used."""


class OutputError(LqlcError):
    """A result cannot be written."""


class SettingsError(LqlcError, ValueError):
    """A parameter name or value is not accepted."""


def needs_eval_extra(package: str | None) -> LqlcError:
    """Describe a missing optional package."""
    return LqlcError(
        f"this needs the Python package '{package}'. Install it, or run "
        "`pip install '.[eval]'` in the lqlc_ros source folder."
    )
