"""Draws lattice.png: python docs/images/lattice.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

figure = Figure((11, 3.4), layout="constrained")
lanes, boundary, kink = figure.subplots(1, 3)

nodes, rows = np.meshgrid(np.arange(-5, 6), np.arange(8))
exercised = nodes < np.array([-2, -3, -2, -4, -3, -2, -3, -4])[:, None]
lanes.scatter(nodes[exercised], rows[exercised], color="0.75")
lanes.scatter(nodes[~exercised], rows[~exercised], color="C0")
lanes.axvspan(1.6, 2.4, color="C1", alpha=0.3)
lanes.set(
    title="One operation is one node of eight rows", xlabel="cells from the strike (grey: exercised)", ylabel="lane"
)

x, whole = np.linspace(-2, 2, 200), np.arange(-2, 3)
boundary.plot(x, np.maximum(x + 0.6, 0) ** 2)
boundary.plot(whole, np.maximum(whole + 0.6, 0) ** 2, "o", color="C0")
boundary.annotate("", (-0.6, -0.35), (0, -0.35), arrowprops={"arrowstyle": "<->"})
boundary.text(-0.36, 0.6, "d")
boundary.set(
    title="The boundary lies d cells from a node", xlabel="cells", ylabel="time value", ylim=(-0.7, 7), xticks=whole
)

kink.plot(x, np.maximum(-x, 0))
kink.plot(whole, np.maximum(-whole, 0), "o", color="C0")
kink.plot([0], [1 / 12], "o", color="C1", label="raised by 1/12")
kink.set(title="The payoff's kink", xlabel="cells from the strike", ylabel="payoff, in cells", xticks=whole)
kink.legend()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
