"""Plots, and the numbers behind them. Each `plot_` function draws into `ax`, or a new figure, and returns the axes.

Drawing needs the extra `plot`; `loss_table` and `Summary` do not.
"""

from proposal_jax.plots.counts import plot_counts
from proposal_jax.plots.flux import plot_flux
from proposal_jax.plots.gradients import plot_distortion, plot_gradients
from proposal_jax.plots.histogram import plot_histogram
from proposal_jax.plots.loss_table import LossTable, loss_table
from proposal_jax.plots.losses import plot_losses, plot_mean_range
from proposal_jax.plots.outcomes import plot_final_energy, plot_range, plot_survival
from proposal_jax.plots.summary import Summary
from proposal_jax.plots.track import plot_track

__all__ = [
    "LossTable",
    "Summary",
    "loss_table",
    "plot_counts",
    "plot_distortion",
    "plot_final_energy",
    "plot_flux",
    "plot_gradients",
    "plot_histogram",
    "plot_losses",
    "plot_mean_range",
    "plot_range",
    "plot_survival",
    "plot_track",
]
