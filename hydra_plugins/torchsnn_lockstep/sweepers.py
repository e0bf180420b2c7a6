"""hydra/sweeper=grid and hydra/sweeper=search"""

from collections.abc import Mapping, Sequence
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser


class GridSweeper(BasicSweeper):
    """Hydra's own sweeper, without composing each job once more just to check it."""

    def validate_batch_is_legal(self, batch: Sequence[Sequence[str]]) -> None:
        """The launcher reports a job that cannot be composed, and spares the others."""


class SearchSweeper(BasicSweeper):
    def __init__(self, params: Mapping[str, str] | None = None, **options: Any) -> None:
        super().__init__(max_batch_size=None, params=dict(params or {}))
        self._options = options

    def sweep(self, arguments: list[str]) -> None:
        from torchsnn_rl.errors import InputError
        from torchsnn_rl.experiments.schema import parse
        from torchsnn_rl.sweeps.search import Search, SearchOptions

        if (sweep := getattr(self.launcher, "sweep", None)) is None:
            raise InputError("hydra/sweeper=search needs hydra/launcher=lockstep")
        overrides = OverridesParser.create().parse_overrides(self._parse_config() + arguments)
        Search(sweep, overrides, parse(SearchOptions, self._options, "hydra.sweeper")).run()
