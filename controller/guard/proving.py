"""Setpoints that settle a doubt. The unit that forms the grid ignores its own, so that can ask a question."""

from controller import tuning
from controller.guard.decision import Decision
from controller.modes.site import GRID
from controller.rounding import toward_zero
from microgrid.signals import Command


def with_proof(now: Decision, command: Command) -> Command:
    """Return a command that gives the same flows if the site is as believed, and shows it if it is not."""
    site, estimate = now.setup.site, now.estimate
    if now.mode is GRID:  # a battery at rest shows at once whether it has to carry the load
        return command._replace(battery_kw=0.0) if estimate.grid_unsure else command
    late = [n for n, one in enumerate(now.gensets.each) if one.is_late and command.gensets_run[n]]
    if now.online is None and (late or estimate.gensets_unproven):
        # Only power shows that a genset is on the bus, and it gives none while the battery is set to carry the load.
        gensets_kw, left_kw = list(command.gensets_kw), 0.0
        for n in late or estimate.gensets_unproven:
            genset = site.gensets[n]
            kw = toward_zero(site, max(genset.min_kw, tuning.PROVING_SHARE * genset.rated_kw))
            gensets_kw[n], left_kw = kw if late else 0.0, left_kw + kw
        battery_kw = min(max(command.battery_kw - left_kw, now.low_kw), command.battery_kw)
        return command._replace(gensets_kw=tuple(gensets_kw), battery_kw=toward_zero(site, battery_kw))
    if not estimate.grid_unsure or now.bridging:
        return command
    # Beside the utility the former would follow its setpoint, and the difference would show.
    if now.online is None or (site.battery.forms_grid == "always" and estimate.battery_ok):
        return command._replace(battery_kw=0.0)
    each = zip(command.gensets_kw, site.gensets, strict=True)
    return command._replace(gensets_kw=tuple(min(kw, toward_zero(site, one.min_kw)) for kw, one in each))
