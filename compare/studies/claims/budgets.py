"""The paper's claims on the UCR against bandwidth, resolution, power and CPU frequencies."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import pandas as pd

from compare.formatting import listed, share
from compare.report.text import number
from compare.studies.claims.rules import (
    FLAT,
    NEAR,
    Claim,
    Evidence,
    Finding,
    change,
    ends,
    falls,
    finding,
    is_flat,
    matches,
    rises,
)
from compare.studies.runs import AVERAGE, BASELINES

_FAR_AHEAD = 2.0
_FIXED_POWER = {AVERAGE, "baseline:compute"}


def _gain(seen: Evidence) -> pd.Series:
    """Return the proposed UCR over the average allocation's."""
    return seen.curve() / seen.curve(solver=AVERAGE)


def _is_printed(gain: float, percent: float) -> bool:
    return matches(100 * (gain - 1), percent)


def _why_another_gain(seen: Evidence) -> str:
    radio_share = seen.of(AVERAGE).radio_cost_share.max()
    if radio_share >= FLAT:
        return ""
    return (
        "The average allocation runs every CPU flat out, which is over "
        f"{1 - FLAT:.0%} of its cost at one FLOP a cycle."
    )


def _exceptions(seen: Evidence, behaves: Callable[[pd.Series], bool]) -> list[str]:
    """Return which of the proposed algorithm and the baselines do not behave as claimed."""
    return [name for name in (seen.proposed, *BASELINES) if not behaves(seen.curve(solver=name))]


def _but(seen: Evidence, exceptions: list[str], start: int = 0) -> str:
    changes = [f"{name} ({change(seen.curve(solver=name).iloc[start:])})" for name in exceptions]
    return f"Not so for {listed(changes)}." if changes else "So for all four."


def _bandwidth_helps(seen: Evidence) -> Finding:
    return finding(rises(seen.curve()), f"UCR {ends(seen.curve())}.")


def _bandwidth_gain(seen: Evidence) -> Finding:
    gain = _gain(seen)
    printed = _is_printed(gain.iloc[0], 522.3) and _is_printed(gain.iloc[-1], 630.4)
    why = _why_another_gain(seen)
    if not why and falls(gain):
        why = f"Bandwidth helps the average allocation more: {change(seen.curve(solver=AVERAGE))}."
    return finding(rises(gain), f"The factor goes {ends(gain)}.", figures=printed, why=why)


def _low_resolution_helps(seen: Evidence) -> Finding:
    exceptions = _exceptions(seen, falls)
    return finding(not exceptions, f"UCR {ends(seen.curve())}. {_but(seen, exceptions)}")


def _resolution_plateau(seen: Evidence) -> Finding:
    lowest = seen.curve().loc[["1080p", "720p"]]
    at_floor = seen.of().query("value == '720p'").at_least_resolution.mean()
    why = f"{at_floor:.0%} of users get the least resolution allowed, so lowering it still pays."
    measured = f"From 1080p to 720p the UCR changes by {change(lowest)}."
    return finding(is_flat(lowest), measured, why=why if at_floor > 0.5 else "")


def _power_helps(seen: Evidence) -> Finding:
    exceptions = _exceptions(seen, rises)
    measured = f"UCR {ends(seen.curve())}. {_but(seen, exceptions)}"
    return finding(not exceptions, measured, why=_why_power(seen, exceptions))


def _why_power(seen: Evidence, exceptions: list[str]) -> str:
    reasons = []
    if any(seen.curve(solver=name).diff().min() < 0 for name in _FIXED_POWER & {*exceptions}):
        reasons.append("A baseline with fixed powers must spend the whole budget, and pays for it.")
    if seen.proposed in exceptions and seen.curve("power_used").iloc[-1] > 1 - FLAT:
        reasons.append(
            "The power budget still binds at 100 W, and a higher rate is still worth more."
        )
    return " ".join(reasons)


def _power_lead(seen: Evidence) -> Finding:
    best = pd.concat([seen.curve(solver=name) for name in BASELINES], axis=1).max(axis=1)
    lead = seen.curve() / best
    printed = lead.loc[[0.03, 0.3]].max() <= 1 + NEAR and lead.iloc[-1] >= _FAR_AHEAD
    measured = f"The factor over the best baseline goes {ends(lead)}."
    return finding(rises(lead), measured, figures=bool(printed))


def _power_plateau(seen: Evidence) -> Finding:
    exceptions = _exceptions(seen, lambda curve: is_flat(curve.loc[[50, 100]]))
    measured = f"From 50 to 100 W. {_but(seen, exceptions, start=-2)}"
    return finding(not exceptions, measured, why=_why_power(seen, exceptions))


def _cpu_helps(usage: str, seen: Evidence) -> Finding:
    used = seen.curve(usage).iloc[0]
    why = f"On average only {share(used)} of even the lowest limit is used."
    return finding(
        rises(seen.curve()), f"UCR {ends(seen.curve())}.", why=why * int(used < 1 - FLAT)
    )


def _cpu_gain(percent: float, seen: Evidence) -> Finding:
    gain = _gain(seen).iloc[-1]
    return finding(
        bool(gain >= 1 + FLAT),
        f"{number(gain)}-fold.",
        figures=_is_printed(gain, percent),
        why=_why_another_gain(seen),
    )


CLAIMS = (
    Claim(
        "bandwidth",
        "bandwidth",
        "The UCR rises with the bandwidth, from 1 to 20 GHz.",
        "The UCR rises.",
        _bandwidth_helps,
    ),
    Claim(
        "bandwidth-gain",
        "bandwidth",
        "The gain over the average allocation rises from 522.3% to 630.4% (6.2- to 7.3-fold).",
        "The gain rises; both ends match.",
        _bandwidth_gain,
    ),
    Claim(
        "resolution",
        "resolution",
        "Every algorithm's UCR falls as the least resolution goes from 720p to 4K.",
        "The UCR falls for the algorithm and for each baseline.",
        _low_resolution_helps,
    ),
    Claim(
        "resolution-plateau",
        "resolution",
        "The UCR levels off below 1080p.",
        "The UCR is flat from 1080p to 720p.",
        _resolution_plateau,
    ),
    Claim(
        "power",
        "power",
        "Every algorithm's UCR rises with the power, from 0.03 to 100 W.",
        "The UCR rises for the algorithm and for each baseline.",
        _power_helps,
    ),
    Claim(
        "power-lead",
        "power",
        "The algorithm leads slightly at 0.03 and 0.3 W, and by far at high power.",
        f"Its lead over the best baseline rises; it is at most {1 + NEAR:g}-fold at 0.03 and "
        f"0.3 W, and at least {_FAR_AHEAD:g}-fold at 100 W.",
        _power_lead,
    ),
    Claim(
        "power-plateau",
        "power",
        "Every algorithm's UCR levels off at 50 W.",
        "The UCR is flat from 50 to 100 W for the algorithm and for each baseline.",
        _power_plateau,
    ),
    Claim(
        "server-cpu",
        "server-cpu",
        "The UCR rises with the server's top frequency, from 0.5 to 60 GHz.",
        "The UCR rises.",
        partial(_cpu_helps, "server_cpu_used"),
    ),
    Claim(
        "server-cpu-gain",
        "server-cpu",
        "With a 60 GHz server the gain over the average allocation is 660.9% (7.6-fold).",
        f"There is a gain of {FLAT:.0%} or more; it matches.",
        partial(_cpu_gain, 660.9),
    ),
    Claim(
        "device-cpu",
        "device-cpu",
        "The UCR rises with the devices' top frequency, from 10 MHz to 10 GHz.",
        "The UCR rises.",
        partial(_cpu_helps, "device_cpu_used"),
    ),
    Claim(
        "device-cpu-gain",
        "device-cpu",
        "With 10 GHz devices the gain over the average allocation is 653.2% (7.5-fold).",
        f"There is a gain of {FLAT:.0%} or more; it matches.",
        partial(_cpu_gain, 653.2),
    ),
)
