"""A scenario as TOML with a comment on each key, for a person to edit."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import tomli_w

_COMMENT_COLUMN = 32
_REMARKS = {
    "server.bandwidth_hz": "shared by all users",
    "server.power_w": "transmit power, shared by all users",
    "server.cpu_hz": "shared by all users",
    "server.capacitance": "a cycle costs capacitance * frequency^2 joules",
    "cost.energy_weight": "the cost of a joule",
    "cost.delay_weight": "the cost of a second of the slowest user's delay",
    "workload.flops_per_cycle": "1 in paper-literal, 1e12 in paper-radio",
    "workload.server_delay_share": "the share of the work that adds to the delay",
    "defaults.utility_family": "or saturating",
    "defaults.cpu_hz": "the device's highest frequency",
    "defaults.compression": "raw bits for each bit sent",
    "defaults.priority": "the weight on a user's utility",
    "defaults.resolution_min": 'pixels, or a size such as "1280x720"',
}
_ABOVE = {
    "workload": "# FLOPs a frame = flops_coefficient * pixels^flops_exponent + flops_base",
    "defaults": "# Any user field. A user's own value wins.",
}
_BELOW = {
    "cost": "# max_delay_s = 3.3             # a bound on the delay for all frames",
    "defaults": '# resolutions = ["720p", "1080p", "4k"]    # a ladder, in place of the range',
}
_HEAD = """\
# {title}
# Values are SI unless the key names another unit: bandwidth_mhz, power_dbm, cpu_ghz, distance_km.
format = {format}"""
_USERS = """\
# The channel is path_loss_db, or gain, or distance_m with an optional shadowing_db.
# With x = utility_per_pixel * pixels + utility_per_bps * rate, the log utility is
# utility_kappa * ln(1 + x), and the saturating one utility_kappa * x / (1 + x)."""


def commented_toml(document: Mapping[str, Any], title: str) -> str:
    """Return a P1 document, whose `users` is a list or a table's name, as TOML."""
    users = document["users"]
    table = _line("users", users) if isinstance(users, str) else ""
    hint = '# users = "users.csv"           # a table beside this file, in place of [[users]]'
    blocks = [_HEAD.format(title=title, format=document["format"]) + f"\n{table or hint}"]
    for name in ("server", "cost", "workload", "defaults"):
        lines = [_line(k, v, _REMARKS.get(f"{name}.{k}")) for k, v in document[name].items()]
        blocks.append(
            "\n".join(filter(None, [_ABOVE.get(name), f"[{name}]", *lines, _BELOW.get(name)]))
        )
    blocks.append(_USERS)
    for user in [] if table else users:
        blocks.append("\n".join(["[[users]]", *(_line(key, value) for key, value in user.items())]))
    return "\n\n".join(blocks) + "\n"


def _line(key: str, value: Any, remark: str | None = None) -> str:
    is_number = isinstance(value, float)
    line = f"{key} = {_numeral(value)}" if is_number else tomli_w.dumps({key: value}).rstrip()
    return f"{line:<{_COMMENT_COLUMN - 1}} # {remark}" if remark else line


def _numeral(value: float) -> str:
    """Return the exact value as an engineer writes it: 30, 921600, 20e9."""
    if abs(value) < 1e7:
        return repr(value).removesuffix(".0")
    return Decimal(repr(value)).normalize().to_eng_string().replace("E+", "e")
