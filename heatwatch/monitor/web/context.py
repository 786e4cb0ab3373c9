"""What the routes of one service share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastapi import HTTPException

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.keys.site import Site
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.store.history import History
from heatwatch.monitor.web.first_day import FirstDay
from heatwatch.monitor.web.formats import Formats
from heatwatch.monitor.web.overview import Overview
from heatwatch.monitor.web.status import ServiceStatus, WatchedFile


class Context:
    def __init__(self, site: Site, status: Callable[[], ServiceStatus], file: WatchedFile | None) -> None:
        self._first_site, self.status, self.file = site, status, file
        self.overview, self.first_day = Overview(), FirstDay()

    @property
    def site(self) -> Site:
        """As it is in force now."""
        return self.file.config.site if self.file else self._first_site

    @property
    def formats(self) -> Formats:
        return Formats.of(self.site)

    @contextmanager
    def history(self, write: bool = False, refusal: int = 404) -> Iterator[History]:
        try:
            with History.visit(self.site.data_dir, write) as history:
                yield history
        except (InputError, ServiceError) as error:
            status = refusal if isinstance(error, InputError) else 503
            raise HTTPException(status, self.formats.prose(str(error))) from None

    def spec_of(self, asset: str) -> AssetSpec:
        spec = self.status().assets.get(asset)
        if spec is None:
            raise HTTPException(404, "there is no such asset")
        return spec
