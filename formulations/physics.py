"""The system model: the rates, delays, energies and ratio that an allocation gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from formulations.allocation import Allocation
from formulations.scenario import Scenario
from formulations.values import Array


class Stages(NamedTuple):
    """One quantity for each user in each of the three stages."""

    server: Array
    radio: Array
    device: Array

    @property
    def total(self) -> Array:
        return self.server + self.radio + self.device


class Performance(NamedTuple):
    """What each user gets (with their priority in `utility`), and the system's cost and ratio."""

    rate_bps: Array
    utility: Array
    delay_s: Stages
    energy_j: Stages
    system_delay_s: float
    cost: float
    ucr: float
    user_ucr: Array


def rate_bps(scenario: Scenario, bandwidth_hz: Array, power_w: Array) -> Array:
    """Return Shannon's rate, b·log2(1 + g·p/(σ²·b))."""
    snr = scenario.gain * power_w / (scenario.noise_w_per_hz * bandwidth_hz)
    rate: Array = bandwidth_hz * np.log1p(snr) / np.log(2)
    return rate


def sent_bits(scenario: Scenario, resolution_px: Array) -> Array:
    """Return the bits sent for all frames, s·μ·Λ/ν."""
    return resolution_px * scenario.bits_per_pixel * scenario.frames / scenario.compression


def cycles(scenario: Scenario, resolution_px: Array) -> Array:
    """Return the CPU cycles for all frames at each end, the paper's F = G = Λ·w(s)."""
    flops = scenario.flops_coefficient * resolution_px**scenario.flops_exponent
    return scenario.frames * (flops + scenario.flops_base) / scenario.flops_per_cycle


def measure(scenario: Scenario, allocation: Allocation) -> Performance:
    """Evaluate an allocation, feasible or not."""
    b, p, s, f_server, f_device = allocation
    rate = rate_bps(scenario, b, p)
    work = cycles(scenario, s)
    delay = Stages(
        scenario.server_delay_share * work / f_server,
        sent_bits(scenario, s) / rate,
        scenario.device_delay_share * work / f_device,
    )
    energy = Stages(
        scenario.server_capacitance * work * f_server**2,
        (p + scenario.circuit_power_w) * delay.radio,
        scenario.device_capacitance * work * f_device**2,
    )
    utility = scenario.priority * scenario.utility.value(rate, s)
    energy_cost, each_delay = scenario.energy_weight * energy.total, delay.total
    cost = energy_cost.sum() + scenario.delay_weight * each_delay.max()
    return Performance(
        rate,
        utility,
        delay,
        energy,
        system_delay_s=float(each_delay.max()),
        cost=float(cost),
        ucr=float(utility.sum() / cost),
        user_ucr=utility / (energy_cost + scenario.delay_weight * each_delay),
    )


def equal_shares(scenario: Scenario, resolution_px: Array) -> Allocation:
    """Split each budget evenly, and run every device at its top frequency."""
    share = np.full(len(scenario), 1 / len(scenario))
    return Allocation(
        share * scenario.bandwidth_hz,
        share * scenario.power_w,
        resolution_px,
        share * scenario.server_cpu_hz,
        scenario.device_cpu_hz,
    )
