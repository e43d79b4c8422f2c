"""A proof of P1's global optimum. docs/certificate.md gives the argument."""

from kkt_solver.certificate.api import certify, warm_up

__all__ = ["certify", "warm_up"]
