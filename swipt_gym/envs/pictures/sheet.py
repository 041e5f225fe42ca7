"""The figure that an env draws all its frames on.

Most of matplotlib's time goes into making axes and their ticks, and into finding a layout. So the
axes are made once, at fixed places, which also keeps them still in a video.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

_HEIGHT, _RIGHT_MARGIN = 4.8, 0.15  # in inches
# The bottom and the height of the upper and the lower axes, and of one that spans both.
_UPPER, _LOWER, _BOTH = (0.555, 0.33), (0.11, 0.33), (0.11, 0.755)


class Column(NamedTuple):
    names: tuple[str, ...]  # of the upper and the lower axes, or of one for both
    width: float  # over that of the cell
    margin: float = 0.7  # in inches, for the labels on its left


class Sheet:
    def __init__(self, columns: Sequence[Column], inches: float) -> None:
        self.figure = Figure(figsize=(inches, _HEIGHT), dpi=100)
        self._canvas: Any = FigureCanvasAgg(self.figure)
        self._backdrop: tuple[Hashable, Any] = None, None
        self.panels: dict[str, Any] = {}
        room = inches - _RIGHT_MARGIN - sum(column.margin for column in columns)
        unit, right = room / sum(column.width for column in columns), 0.0
        for names, width, margin in columns:
            left, right = right + margin, right + margin + unit * width
            rows = (_UPPER, _LOWER) if names[1:] else (_BOTH,)
            for name, (bottom, height) in zip(names, rows, strict=True):
                place = left / inches, bottom, (right - left) / inches, height
                self.panels[name] = self.figure.add_axes(place)

    def wipe(self, name: str) -> Any:
        """Those axes without their data. Unlike `clear`, this keeps their ticks."""
        axes = self.panels[name]
        drawn = *axes.collections, *axes.lines, *axes.patches, *axes.texts, *axes.images
        for artist in (*drawn, *filter(None, [axes.get_legend()])):
            artist.remove()
        axes.containers.clear()
        axes.set_prop_cycle(None)
        axes.relim()
        axes.set_ylim(0, 1, auto=True)
        if axes.xaxis.get_visible():  # and otherwise it is in the backdrop
            axes.set_xlim(0, 1, auto=True)
        return axes

    def start_from(self, key: Hashable, draw_backdrop: Callable[[], Sequence[Any]]) -> None:
        """Begins a frame with the artists that `draw_backdrop` gives, which `key` stands for."""
        if key == self._backdrop[0]:
            self._canvas.restore_region(self._backdrop[1])
            return
        self._canvas.get_renderer().clear()
        self.draw([self.figure.patch, *draw_backdrop()])
        self._backdrop = key, self._canvas.copy_from_bbox(self.figure.bbox)

    def draw(self, artists: Sequence[Any]) -> None:
        for artist in artists:
            self.figure.draw_artist(artist)

    def pixels(self) -> NDArray[np.uint8]:
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()
