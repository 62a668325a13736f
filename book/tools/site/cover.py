"""Draw the README's picture, docs/embryo.png, from the synthetic embryo."""

import matplotlib.pyplot as plt
import numpy as np

import sphereflow_lib as sf
from sphereflow_lib import viz
from sphereflow_lib.synthetic import Embryo

from .pages import ROOT


def main() -> None:
    viz.use_style()
    embryo = Embryo("real", frames=2)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.9))
    viz.plot_volume(embryo[0], embryo.voxel_size, left, side="oblique", label=None)
    viz.plot_motion(sf.estimate_motion(embryo), 0, embryo, right, elevation=40, pixels=600)
    left.set(
        title="a frame of the synthetic embryo",
        xlim=right.get_xlim(),
        ylim=np.add(right.get_ylim(), 25),
    )
    right.set(title="the estimated velocity of its cells")
    left.set_axis_off()
    right.set_axis_off()
    figure.savefig(ROOT / "docs" / "embryo.png", dpi=110)


if __name__ == "__main__":
    main()
