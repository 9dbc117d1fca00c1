"""Draws images/clinic.png, the README's picture, from a run of the experiment `clinic`.

After `simopt run clinic`: python docs/draw_clinic.py results/runs/clinic
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import simopt
import simopt.plot

figure = Figure(figsize=(8, 4.2), layout="constrained")
simopt.plot.tradeoff(simopt.load(sys.argv[1]), ax=figure.subplots())
figure.savefig(Path(__file__).parent / "images" / "clinic.png", dpi=110)
