"""What stored energy is worth along a good plan. Any prices give a true bound, and these give a close one."""

import numpy as np

from controller.planning.compiled import Packed
from controller.planning.dp import paths
from controller.planning.dp.graph import NEVER, Graph
from controller.planning.dp.lattice import default_cells
from controller.planning.dp.search import Search, search
from microgrid.arrays import Floats

_COARSENING, _MIN_CELLS = 8, 100


def coarse_search(packed: Packed, may_run_dry: bool) -> Search:
    """A path that is good enough to take prices from."""
    return search(packed, max(default_cells(packed) // _COARSENING, _MIN_CELLS), may_run_dry)


def energy_prices(packed: Packed, found: Search) -> Floats:
    """λ for each step, for a whole battery: the costate along a cheapest path.

    From step to step it moves by the band's price where the SOC is outside the band. Otherwise it holds for as long
    as the path's moves remain the best at that price.
    """
    terms, lattice, path = packed.terms, found.lattice, found.path
    if not packed.model.rated_kw:
        return np.full(len(packed.steps), terms.end_price)
    low, high = (_slopes(found.graph, found.table, path) / lattice.width).tolist()
    soc = lattice.origin[1:] + lattice.width * path.labels["point"]
    under, over = soc < packed.steps["soc_floor"] - lattice.width, soc > terms.soc_max + lattice.width
    falls = (terms.band_price * under - terms.band_price * over).tolist()

    price, prices = terms.end_price, np.empty(len(soc))
    for step in reversed(range(len(soc))):  # a first price that the later steps can live with
        price = min(max(price + falls[step], low[step]), high[step])
    for step in range(len(soc)):
        prices[step] = price = min(max(price, low[step]), high[step])
        price -= falls[step]
    return prices


def _slopes(graph: Graph, table: Floats, path: paths.Path) -> Floats:
    """The least and the most that a point can be worth in each step, for the path to choose as it does.

    Both the cost of the moves beside its own, and the value of the points beside its own, have a say.
    """
    modes, steps, around = path.labels["mode"], np.arange(len(path.labels)), np.array([[-1], [0], [1]])
    rows, moves, points = graph.modes.rows[modes], path.labels["move"] + around, path.labels["point"] + around
    moves_inside = np.clip(moves, 0, graph.fans["count"][steps, rows] - 1)
    cost = np.where(moves == moves_inside, graph.moves["cost"][steps, rows, moves_inside], NEVER)
    inside = np.clip(points, 0, table.shape[2] - 1)
    ahead = table[steps + 1, modes, inside] + graph.landing[steps, inside] + (points < 0) * graph.short_price
    (saved, spent), (lost, gained) = np.diff(cost, axis=0), -np.diff(ahead, axis=0)
    return np.sort(np.clip([np.maximum(saved, gained), np.minimum(spent, lost)], -1e100, 1e100), axis=0)
