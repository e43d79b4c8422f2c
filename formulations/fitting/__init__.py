"""Utility coefficients from people's ratings of videos."""

from formulations.fitting.fits import Fit, fit_utilities
from formulations.fitting.ratings import Ratings
from formulations.fitting.sources import read_ratings

__all__ = ["Fit", "Ratings", "fit_utilities", "read_ratings"]
