"""The genset's fuel curve. Like the battery's physics, the kernels compile `litres_per_hour` as it is."""

from microgrid.battery import Rows, lines_through


def curve_from_cost(a: float, b: float, c: float, fuel_price: float) -> Rows:
    """Rows of (kW from, a, b, c) in litres an hour, from the paper's hourly cost a + b·P + c·P² (equation 2)."""
    return ((0.0, a / fuel_price, b / fuel_price, c / fuel_price),)


def curve_from_points(points: Rows, rated_kw: float) -> Rows:
    """The same rows from a datasheet's (share of rating, litres an hour). The end lines are carried on."""
    lines = list(lines_through([(share * rated_kw, litres) for share, litres in points]))[-len(points) : -1]
    return tuple((kw if row else 0.0, idle, slope, 0.0) for row, (kw, slope, idle) in enumerate(lines))


def litres_per_hour(curve: Rows, power_kw: float) -> float:
    """Fuel burnt by a running genset; at 0 kW it still idles."""
    row = len(curve) - 1
    while row > 0 and power_kw < curve[row][0]:
        row -= 1
    return curve[row][1] + power_kw * (curve[row][2] + power_kw * curve[row][3])


def power_on_fuel_kw(curve: Rows, litres_an_hour: float, low_kw: float, high_kw: float) -> float:
    """The most power between two limits that a flow of fuel sustains."""
    if litres_per_hour(curve, high_kw) <= litres_an_hour:
        return high_kw
    for _ in range(50):
        middle_kw = (low_kw + high_kw) / 2
        if litres_per_hour(curve, middle_kw) <= litres_an_hour:
            low_kw = middle_kw
        else:
            high_kw = middle_kw
    return low_kw


def best_point_kw(curve: Rows, min_kw: float, rated_kw: float) -> float:
    """The output that burns least for each kWh. It lies at a limit, a corner, or √(a/c)."""
    turning = [(a / c) ** 0.5 for _, a, _, c in curve if a > 0 and c > 0]
    candidates = [rated_kw, min_kw, *turning, *(row[0] for row in curve)]
    allowed = [kw for kw in candidates if kw > 0 and min_kw <= kw <= rated_kw]
    return min(allowed, key=lambda kw: litres_per_hour(curve, kw) / kw)
