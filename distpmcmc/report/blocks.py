"""The pieces that the page is built of. They hold plain text, which the template escapes."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from distpmcmc.report.views import NothingToShowError

_DPI = 150  # Half as large again as the size at which the page shows a figure, for dense screens and print.


class Text(NamedTuple):
    text: str
    kind: str = "paragraph"  # or heading, note, caution. Text between backticks is set as code.


class Picture(NamedTuple):
    data: str  # PNG in base64
    width: int
    height: int
    description: str
    caption: str
    kind: str = "picture"


class Cell(NamedTuple):
    text: str
    doubtful: bool = False
    colour: str = ""


class Table(NamedTuple):
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    words: Sequence[int] = (0,)  # The columns that hold words rather than numbers.
    kind: str = "table"


@dataclass
class Fold:
    """Blocks that open on a click."""

    title: str
    remark: str = ""
    fault: str = ""
    colour: str = ""
    is_open: bool = False
    blocks: list["Block"] = field(default_factory=list)
    kind: str = "fold"


Block = Text | Picture | Table | Fold


@dataclass
class Section:
    anchor: str
    title: str
    blocks: list[Block]


def picture(draw: Callable[[], Figure], caption: str) -> Picture | Text:
    """A figure for the page, or a note on why there is none."""
    try:
        figure = draw()
    except NothingToShowError as reason:
        return Text(str(reason), "note")
    figure.set_dpi(_DPI)
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0, 0)  # Or matplotlib measures every tick label to place an empty one.
    surface = FigureCanvasAgg(figure)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A name in a script that the font lacks is still spelt out by the page, around the figure.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        surface.draw()
    image = Image.fromarray(np.asarray(surface.buffer_rgba())).convert("RGB")
    description = ". ".join(text.get_text().replace(r"\$", "$") for text in figure.texts[:2])
    return Picture(base64.b64encode(_small_png(image)).decode(), *image.size, description, caption)


def _small_png(image: Image.Image) -> bytes:
    """In 256 colours, which takes a third of the bytes and of the time."""
    reduced = image.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    palette[np.asarray(reduced)[0, 0]] = 255  # Averaging leaves the background a shade off the page's white.
    reduced.putpalette(palette.ravel().tolist())
    encoded = io.BytesIO()
    reduced.save(encoded, "png", compress_level=5)
    return encoded.getvalue()


def without_repeats(blocks: Sequence[Block]) -> list[Block]:
    """Several figures may be missing for one reason, which need be said only once."""
    return [block for i, block in enumerate(blocks) if not (isinstance(block, Text) and block in blocks[:i])]
