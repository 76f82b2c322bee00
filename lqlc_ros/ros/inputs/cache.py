# SPDX-License-Identifier: Apache-2.0
"""Load the navigation cache at start, and save it now and then, off the live path."""

import logging
from pathlib import Path

from lqlc_ros.errors import LqlcError
from lqlc_ros.files.cache import default_cache_path, load_cache, save_cache
from lqlc_ros.gnss.ephemeris import VALIDITY_S, Klobuchar, NavigationRecord
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.gnss.store import NavigationStore
from lqlc_ros.ros.common.saver import Saver
from lqlc_ros.settings import Settings

_SAVE_EVERY_S = 2.0

_log = logging.getLogger(__name__)


class NavigationCache:
    """No fault of the cache costs more than a warning.

    Attributes:
        state: What happened to it, in words.
        problem: Why it cannot be written, if so.
    """

    def __init__(self, settings: Settings, store: NavigationStore) -> None:
        """Put the cache's records in the store."""
        self.path = (
            Path(settings.cache_file).expanduser() if settings.cache_file else default_cache_path()
        )
        self.state, self.problem = 'off', ''
        self._store, self._enabled = store, settings.cache_enabled
        self._loaded: list[NavigationRecord] = []
        self._saver = Saver(self._news, self._write, _SAVE_EVERY_S)
        if self._enabled:
            try:
                self._loaded = load_cache(self.path)
                self.state = f'{len(self._loaded)} records loaded'
            except LqlcError as error:
                self._warn(f'{error}; collecting navigation data afresh')
        for record in self._loaded:
            store.add(record)
        self._from_cache = set(self._loaded)
        self._saved_revision = store.revision

    def _warn(self, text: str) -> None:
        self.state = text
        _log.warning('%s', text)

    def check_age(self, time_s: float) -> None:
        """Warn, at the first epoch, if nothing in the cache applies to it."""
        ephemerides = [record for record in self._loaded if not isinstance(record, Klobuchar)]
        self._loaded = []
        for ephemeris in ephemerides:
            before_s, after_s = VALIDITY_S[system_of(ephemeris.sat)]
            if -before_s <= time_s - ephemeris.toe_time_s <= after_s:
                return
        if ephemerides:
            self._warn(f'the cache {self.path} is stale for these measurements; collecting afresh')

    def save_if_due(self) -> None:
        """Start a write if there is news."""
        self._saver.save_if_due()

    def close(self) -> None:
        """Write what is still unsaved."""
        self._saver.close()

    def _news(self) -> list[NavigationRecord]:
        if not self._enabled or (self._store.revision == self._saved_revision and not self.problem):
            return []
        self._saved_revision = self._store.revision
        return [record for record in self._store if record not in self._from_cache]

    def _write(self, records: list[NavigationRecord]) -> None:
        try:
            save_cache(self.path, records)
            self.problem = ''
        except (LqlcError, OSError) as error:
            self.problem = f'the cache is not saved, so a restart will be slow: {error}'
