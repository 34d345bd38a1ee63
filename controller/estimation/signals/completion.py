"""Works out whatever a measurement lacks from the rest of it. A wrong signal is first made missing."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.estimation.signals.basis import Basis
from microgrid.balance import share_out
from microgrid.signals import Measurement, total_kw


class Picture(NamedTuple):
    """A measurement with every power, each genset's state and the grid's filled in.

    `guessed` names the fields that the others did not settle: all but one are taken to be as expected.
    """

    now: Measurement
    guessed: tuple[str, ...] = ()


def complete(now: Measurement, basis: Basis) -> Picture:
    """Return the picture that follows from a measurement."""
    if None in now.gensets_kw or None in now.renewables_kw:
        now = _with_idle_units(now, basis)
    if now.load_kw is None and None not in now.loads_kw:
        now = now._replace(load_kw=total_kw(now.loads_kw))
    if now.grid_present is None:
        now = now._replace(grid_present=_is_on_grid(now, basis))
    guessed: tuple[str, ...] = ()
    read_kw = now.gensets_kw
    if now.load_kw is None or now.battery_kw is None or None in now.gensets_kw or None in now.renewables_kw:
        now, guessed = _with_powers(now, basis)
    if None in now.gensets_running:
        now = _with_states(now, basis, read_kw)
    if basis.recent.has_feeders and None in now.loads_kw:
        now = _with_feeder(now, basis)
    return Picture(now, guessed)


def _with_idle_units(now: Measurement, basis: Basis) -> Measurement:
    gensets = zip(now.gensets_kw, now.gensets_running, strict=True)
    renewables = zip(now.renewables_kw, basis.site.renewables, strict=True)
    return now._replace(
        gensets_kw=tuple(0.0 if kw is None and running is False else kw for kw, running in gensets),
        renewables_kw=tuple(0.0 if kw is None and not unit.rated_kw else kw for kw, unit in renewables),
    )


def _is_on_grid(now: Measurement, basis: Basis) -> bool:
    """The grid is there if it takes up a difference, and gone if one of our sources does. Else it is as it was."""
    if not basis.recent.had_grid or basis.former_shows(now) or basis.has_gone_dark(now):
        return False
    return basis.recent.grid or is_exchanging(now, basis)


def is_exchanging(now: Measurement, basis: Basis) -> bool:
    """Whether the meters show power to or from somewhere else."""
    load_kw, renewable_kw, genset_kw, battery_kw = (
        now.load_kw,
        now.renewable_kw,
        now.genset_kw,
        now.battery_kw,
    )
    if load_kw is None or renewable_kw is None or genset_kw is None or battery_kw is None:
        return False
    error_kw = renewable_kw + genset_kw + battery_kw - load_kw
    return abs(error_kw) > basis.tolerance_kw(load_kw, renewable_kw, genset_kw, battery_kw)


def _with_powers(now: Measurement, basis: Basis) -> tuple[Measurement, tuple[str, ...]]:
    """In an island the balance gives one power. Any others are guessed, beginning with the easiest."""
    site, last = basis.site, basis.last
    each = zip(now.gensets_running, last.gensets_run, basis.recent.running, strict=True)
    on = [(told and before) if running is None else running for running, told, before in each]
    lacking = [n for n, kw in enumerate(now.gensets_kw) if kw is None]
    # One that is not known to run is not assumed to, though the balance may yet show that it does.
    likely = [n for n in lacking if on[n]] or [n for n in lacking if last.gensets_run[n]] or lacking
    genset_forms = any(on) and (site.battery.forms_grid != "always" or now.battery_available is False)
    battery_forms = not (genset_forms or now.grid_present or now.battery_available is False)
    guesses_kw = {
        "gensets_kw": sum(last.gensets_kw[n] for n in lacking if on[n]),
        "battery_kw": 0.0 if now.battery_available is False else last.battery_kw,
        "load_kw": basis.served_kw,
        "renewables_kw": 0.0,
    }
    read_kw = {
        "gensets_kw": now.genset_kw,
        "battery_kw": now.battery_kw,
        "load_kw": now.load_kw,
        "renewables_kw": now.renewable_kw,
    }
    former = "battery_kw" if battery_forms else "gensets_kw" if any(on[n] for n in lacking) else None
    unknown = sorted((name for name, kw in read_kw.items() if kw is None), key=lambda name: name == former)
    kw = {name: guesses_kw[name] for name in unknown}
    at_rest = {
        "gensets_kw": not any(on[n] or last.gensets_run[n] for n in lacking),
        "battery_kw": now.battery_available is False,
    }
    guessed = tuple(name for name in unknown if not at_rest.get(name))
    if len(unknown) > 1:  # a unit at rest gives nothing, and leaves the balance to settle another
        unknown = list(guessed) or unknown
    if not now.grid_present:
        derived = unknown.pop()
        guessed = guessed if unknown else ()
        kw[derived] = 0.0
        others = (*now.gensets_kw, *now.renewables_kw, now.battery_kw)
        surplus_kw = sum(filter(None, others)) - (now.load_kw or 0.0)
        surplus_kw += sum(-one if name == "load_kw" else one for name, one in kw.items())
        kw[derived] = round(surplus_kw if derived == "load_kw" else -surplus_kw, 6)
        if kw[derived] < 0 and derived != "battery_kw" and "load_kw" in unknown:  # it was guessed too low
            kw["load_kw"], kw[derived] = kw["load_kw"] - kw[derived], 0.0
    genset_weights = [one.rated_kw * (n in likely) for n, one in enumerate(site.gensets)]
    renewable_weights = [unit.rated_kw for unit in site.renewables]
    return now._replace(
        load_kw=kw.get("load_kw", now.load_kw),
        battery_kw=kw.get("battery_kw", now.battery_kw),
        gensets_kw=_filled(now.gensets_kw, kw.get("gensets_kw"), genset_weights),
        renewables_kw=_filled(now.renewables_kw, kw.get("renewables_kw"), renewable_weights),
    ), guessed


def _filled(
    read_kw: tuple[float | None, ...], rest_kw: float | None, weights: Sequence[float]
) -> tuple[float | None, ...]:
    """The readings, where those that are missing share `rest_kw`."""
    if rest_kw is None:
        return read_kw
    weights = [weight if kw is None else 0.0 for kw, weight in zip(read_kw, weights, strict=True)]
    parts_kw = share_out(rest_kw, weights)
    return tuple(part if kw is None else kw for kw, part in zip(read_kw, parts_kw, strict=True))


def _with_states(now: Measurement, basis: Basis, read_kw: Sequence[float | None]) -> Measurement:
    """A genset that gives power is on the bus. One that was, and is still wanted, stays so until it fails to carry."""
    running = list(now.gensets_running)
    for index, kw in enumerate(now.gensets_kw):
        if running[index] is None:
            noise_kw = basis.idle_kw[index]
            if read_kw[index] is None:
                noise_kw = max(noise_kw, basis.tolerance_kw(now.load_kw or 0.0, now.renewable_kw or 0.0))
            stays = basis.recent.running[index] and basis.last.gensets_run[index]
            running[index] = (kw or 0.0) > noise_kw or bool(stays and not fails_to_carry(now, basis, index))
    return now._replace(gensets_running=tuple(running))


def fails_to_carry(now: Measurement, basis: Basis, index: int) -> bool:
    """Whether a genset gives nothing of what it was asked for, while other sources give more or the bus is dark."""
    idle_kw, recent = basis.idle_kw[index], basis.recent
    if (now.gensets_kw[index] or 0.0) > idle_kw or basis.last.gensets_kw[index] <= idle_kw:
        return False
    if now.grid_present or not recent.commanded or recent.gensets.low_kw <= idle_kw:
        return False
    # Beside a battery with no setpoint, or one at its limit of charge, it is left nothing by a surge of sun.
    asked_kw = recent.battery.high_kw if basis.site.battery.takes_setpoint else 0.0
    left_kw = (now.genset_kw or 0.0) + (now.battery_kw or 0.0) - asked_kw
    return (left_kw > idle_kw and (now.battery_kw or 0.0) > -(now.charge_limit_kw or 1e9) + idle_kw) or (
        basis.has_gone_dark(now)
    )


def _with_feeder(now: Measurement, basis: Basis) -> Measurement:
    """A load whose own meter is lost draws what the others leave, if each of those is metered or constant."""
    missing = [n for n, kw in enumerate(now.loads_kw) if kw is None]
    lost = [n for n in missing if ("loads_kw", n) in basis.recent.heard]
    if len(lost) != 1 or (stated_kw := basis.stated_kw([n for n in missing if n not in lost])) is None:
        return now
    kw = (now.load_kw or 0.0) - sum(filter(None, now.loads_kw)) - stated_kw
    return now.with_values({("loads_kw", lost[0]): max(kw, 0.0)})
