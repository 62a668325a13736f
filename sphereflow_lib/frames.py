"""A recording as the methods read it: each frame flattened once, and a bad one set aside."""

import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import as_volume
from .contrast import BLUR, Flattened, flatten
from .io.recordings import Recording, open_recording
from .scales import Scales, measure_scales
from .settings import Settings

_KEPT = 2  # frames: a pair shares its second with the next
_NUCLEUS_VOXELS = (5, 10, 10)  # as in the paper's recording; used where none can be measured
_HEADROOM = 10  # contrasts above a measured range: room for early frames, before they bleached


class Frames:
    """`frames[t]` is a raw volume. One that cannot be read is black, and `faults[t]` says why."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.voxel_size = recording, recording.voxel_size
        self.faults: dict[int, str] = {}
        self._kept: dict[tuple, Any] = {}
        self._lock = threading.Lock()

    @classmethod
    def of(cls, source: Any, voxel_size: Any = None) -> "Frames":
        """Anything that `open_recording` opens, or frames that are open already."""
        return (
            source
            if isinstance(source, cls)
            else cls(open_recording(source, voxel_size=voxel_size))
        )

    def __reduce__(self) -> tuple:
        return Frames, (self.recording,)

    def __len__(self) -> int:
        return len(self.recording)

    def __getitem__(self, t: int) -> NDArray:
        try:
            return as_volume(self.recording[t])
        except ValueError as error:
            if len(self) < 3 or min(self.recording.shape[1:]) < 2:  # no pair could be left
                raise
            self.faults[t] = str(error)
            return np.zeros(self.recording.shape[1:], np.uint8)

    def sampled(self) -> Iterator[NDArray]:
        """The first, middle and last frame, as far as they can be read."""
        chosen = sorted({0, len(self) // 2, len(self) - 1})
        for t in chosen:
            volume = self[t]
            if t not in self.faults:
                yield volume
        if all(t in self.faults for t in chosen):
            raise ValueError(self.faults[0])

    def scales(self, nucleus_size: ArrayLike | None = None) -> Scales:
        """The scales of the sampled frames."""
        return measure_scales(self.sampled(), self.voxel_size, nucleus_size=nucleus_size)

    def flattened(self, t: int, settings: Settings, blur: ArrayLike | None = None) -> Flattened:
        """Frame t, flattened with this blur in nucleus widths, or else that of the flow."""
        if settings.nucleus_size is None:  # a result of the paper's preset in format version 1
            settings = settings._choose(nucleus_size=self.likely_size)
        low, high = settings.intensity_range
        measured = "intensity_range" in settings.chosen
        ceiling = high + _HEADROOM * (high - low) if measured else high
        blur = settings.blur or BLUR if blur is None else blur
        blurs = tuple(np.broadcast_to(blur, 3).round(9))
        key = (t, settings.nucleus_size, blurs, high - low, ceiling)
        if (flat := self._kept.get(key)) is None:
            self._keep(_KEPT - 1)
            shape = (self.voxel_size, settings.nucleus_size)
            flat = flatten(self[t], *shape, blur=blurs, contrast=high - low, ceiling=ceiling)
        with self._lock:
            self._kept.pop(key, None)
            self._kept[key] = flat
        return flat

    @cached_property
    def likely_size(self) -> tuple[float, ...]:
        """A nucleus's size for a method that works without one, and so must not fail here."""
        try:
            return self.scales().nucleus_size
        except ValueError:
            return tuple(np.multiply(_NUCLEUS_VOXELS, self.voxel_size))

    def _keep(self, count: int) -> None:
        """Forget all but the frames used last."""
        with self._lock:
            for key in list(self._kept)[:-count]:
                del self._kept[key]
