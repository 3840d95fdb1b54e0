"""The loss functions, after the paper's Figure 2."""

from collections.abc import Sequence

import numpy as np

from largemargin.losses import Loss
from largemargin.options.loss_input import as_losses
from largemargin.plots.canvas import COLOURS, DASHES, Axes, Canvas, add_legend


def plot_losses(
    losses: Sequence[str | Loss] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot each loss against the margin ``y f(x)``.

    Parameters
    ----------
    losses : list of str or Loss, optional
        The default is the six of `select_classifier`.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes
        The plot, with a line for each loss.

    Examples
    --------
    >>> from largemargin import lum_family, plot_losses
    >>> plot_losses(lum_family(3)).get_ylabel()
    'loss'
    """
    resolved, margins = as_losses(losses), np.linspace(-2, 3, 501)
    ax = Canvas(ax).single((6, 4))
    lines = [
        ax.plot(
            margins,
            loss.value(margins),
            color=COLOURS[at % len(COLOURS)],
            linestyle=DASHES[at % len(DASHES)],
        )[0]
        for at, loss in enumerate(resolved)
    ]
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlabel="margin y f(x)", ylabel="loss", xlim=(-2, 3), ylim=(-0.05, 4))
    add_legend(ax, lines, [loss.label for loss in resolved], loc=(0.48, 0.55))
    return ax
