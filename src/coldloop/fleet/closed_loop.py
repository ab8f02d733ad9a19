"""A study with a grid, in either of its two forms."""

from coldloop.fleet import named_grid, primary_reserve
from coldloop.fleet.config import ReserveAreas, Study, StudyGrid
from coldloop.fleet.coupling import count_ticks
from coldloop.fleet.results import Result
from coldloop.grids.two_area import TICK_S
from coldloop.work import Progress


def ticks_of(study: Study) -> int:
    """How many steps the grid takes. A study that is too large, or does not fit, is refused."""
    if isinstance(study.grid, StudyGrid):
        return named_grid.prepare(study, study.grid)[1]
    return count_ticks(study, TICK_S)


def run(study: Study, grid: ReserveAreas | StudyGrid, progress: Progress | None) -> Result:
    if isinstance(grid, StudyGrid):
        return named_grid.run(study, grid, progress)
    return primary_reserve.run(study, grid, progress)
