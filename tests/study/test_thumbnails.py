"""A shrunk picture looks as the file does in a browser."""

import base64
import io
import struct

import numpy as np
import pytest
from PIL import Image, ImageCms

from prefnet import Problem
from prefnet.study.drawing import Pictures
from tests.helpers import write

RNG = np.random.default_rng(0)
PHOTO = Image.fromarray(RNG.integers(0, 255, (600, 900, 3), dtype=np.uint8))
POINTS = Problem.from_points([[0, 1], [1, 0]])


def picture_of(content):
    return Pictures(lambda option: content).of(POINTS, np.array([0.0, 1]), np.array([0]))


def shown(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    source = picture_of(file.getvalue()).source
    assert source.startswith("data:image/webp")
    return Image.open(io.BytesIO(base64.b64decode(source.split(",")[1])))


def test_sixteen_bits_keep_their_greys():
    ramp = (np.linspace(2000, 60000, 1300) + RNG.integers(0, 200, (500, 1300))).astype(np.uint16)
    grey = np.asarray(shown(Image.fromarray(ramp), "PNG").convert("L"))
    assert grey.mean() == pytest.approx(ramp.mean() / 257, abs=2)


@pytest.mark.parametrize("mode", ["P", "1"])
def test_a_drawing_keeps_its_thin_lines(mode):
    plan, walls = np.full((1200, 2560), 255, np.uint8), np.arange(40) * 61 + 50
    plan[600:] = 255 * RNG.integers(0, 2, (600, 2560))  # so that the file is large
    plan[:500, walls] = 0
    row = np.asarray(shown(Image.fromarray(plan).convert(mode), "PNG").convert("L"))[50]
    assert all(row[x // 4 - 1 : x // 4 + 2].min() < 235 for x in walls)


@pytest.mark.parametrize("tag", [(0x11A, 2, 3, b"72\0\0"), (0x213, 4, 1, b"\0\0\1\0")])
def test_a_photo_with_a_mistyped_tag_is_still_turned(tag):
    tags = b"".join(struct.pack("<HHI4s", *own) for own in ((0x112, 3, 1, b"\6\0\0\0"), tag))
    exif = b"Exif\0\0II*\0\x08\0\0\0\2\0" + tags + bytes(4)
    assert shown(PHOTO, "JPEG", exif=exif).size == (427, 640)


def test_colours_and_motion_are_kept():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    assert shown(PHOTO, "JPEG", icc_profile=profile).info["icc_profile"] == profile
    first, *rest = map(Image.fromarray, RNG.integers(0, 255, (5, 200, 200), dtype=np.uint8))
    assert shown(first, "GIF", save_all=True, append_images=rest).n_frames == 5


def test_an_svg_may_declare_entities():
    prologue = b'<?xml version="1.0"?><!-- a > b --><!DOCTYPE svg [\n<!ENTITY a "b">\n]>\n'
    assert picture_of(prologue + b"<svg/>").source.startswith("data:image/svg+xml")


@pytest.mark.parametrize(("size", "fault"), [(2**25 + 1, "32 MiB"), (2**18, "damaged")])
def test_a_file_that_is_there_is_not_called_missing(size, fault):
    with open("p.png", "wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        file.truncate(size)
    table = write("t.csv", "a,b,photo\n0,1,p.png\n1,0,\n")
    problem = Problem.from_table(table, ["a", "b"], picture="photo")
    assert fault in Pictures().of(problem, np.array([0.0, 1]), np.array([0])).fault
