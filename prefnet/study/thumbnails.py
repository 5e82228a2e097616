"""An image made small enough for a page, and looking as a browser would show the original."""

from __future__ import annotations

import contextlib
import io
from itertools import islice

from PIL import ExifTags, Image, ImageOps, ImageSequence

from solvers.global_state import caught_warnings

_MOST_PIXELS = 2**26  # of all frames; a JPEG counts as it is decoded, which may be at an eighth
_MOST_FRAMES = 100


def thumbnail(content: bytes, edge: int) -> bytes:
    """The picture as WebP, with no side longer than `edge` pixels."""
    formats = ("PNG", "JPEG", "GIF", "WEBP")
    with caught_warnings(), Image.open(io.BytesIO(content), formats=formats) as image:
        image.draft(None, (2 * edge, 2 * edge))
        room = min(_MOST_PIXELS // (image.width * image.height), _MOST_FRAMES)
        if not room:
            raise Image.DecompressionBombError
        # A profile of greys or inks does not fit the colours that they become.
        profile = image.info.get("icc_profile") if image.mode in ("RGB", "RGBA", "P") else None
        small, durations = [], []
        # A camera's further frames are previews, and no animation.
        for frame in islice(ImageSequence.Iterator(image), 1 if image.format == "MPO" else room):
            small.append(_shrunk(frame, edge))
            durations.append(round(frame.info.get("duration", 100)))
    file = io.BytesIO()
    animation = {"save_all": True, "append_images": small[1:], "duration": durations}
    small[0].save(file, "WEBP", quality=85, icc_profile=profile, **animation)
    return file.getvalue()


def _shrunk(frame: Image.Image, edge: int) -> Image.Image:
    orientation = 1
    with contextlib.suppress(Exception):  # a browser too ignores tags that it cannot read
        orientation = int(frame.getexif().get(ExifTags.Base.Orientation, 1))
    if frame.mode.startswith("I"):  # 16 bits, which a conversion would clip
        frame = frame.convert("I").point(lambda value: value / 257).convert("L")
    # Before shrinking, since a palette's pixels would be picked and not averaged.
    small = frame.convert("RGBA")
    small.thumbnail((edge, edge))
    small.info = {}
    small.getexif()[ExifTags.Base.Orientation] = orientation
    return ImageOps.exif_transpose(small) or small
