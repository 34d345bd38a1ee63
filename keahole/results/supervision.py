"""What a result over Modbus says of who was in charge, so that no controller is credited with the devices' doing."""

from typing import Any

from hil.emulator.supervision import Supervision


def supervision_figures(supervision: Supervision) -> dict[str, Any]:
    """The fields that it adds to a summary."""
    return {
        "via": "modbus",
        "in_charge_share": supervision.share,
        "automation": supervision.automation,
        "automatic_starts": supervision.automatic_starts,
        "modbus_writes": supervision.writes,
    }


def share_in_words(share: float) -> str:
    """A share of the time as a percentage, which only all of it makes 100% and only none of it 0%."""
    return (
        f"{share:.0%} of the time" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%} of the time"
    )


def outside_method(supervision: Supervision) -> str:
    """What a result names as its method, when the controller was someone else's or there was none."""
    if not supervision.share:
        return "the devices' own automation" if supervision.automation else "no controller"
    return "outside controller" + (
        f" for {share_in_words(supervision.share)}" if supervision.share < 1 else ""
    )


def supervision_notes(supervision: Supervision) -> list[str]:
    """A note, if the devices ran the site for any of the time."""
    if supervision.share == 1 or not supervision.automation:
        return []
    starts = supervision.automatic_starts
    started = f", and started a genset {'once' if starts == 1 else f'{starts} times'}" if starts else ""
    if not supervision.share:
        return [f"No controller was ever in charge. The devices ran the site by themselves{started}."]
    return [
        f"A controller was in charge for {share_in_words(supervision.share)}. For the rest the devices ran the site "
        f"by themselves{started}, so these figures are not the controller's alone."
    ]
