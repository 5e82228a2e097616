"""A made-up table of flats, with every kind of column."""

import csv
from pathlib import Path

import numpy as np

FLATS = ["Flat", "Rent (€)", "Area m²", "Commute (min)", "District", "Balcony", "Floor"]
FLATS += ["Link", "Photo"]
ROLES = {
    "maximize": ["Area m²", "Balcony"],
    "minimize": ["Rent (€)", "Commute (min)"],
    "label": "Flat",
    "categories": ["District"],
    "free": ["Floor"],
    "missing": "keep",
    "picture": "Photo",
}


def write_flats(path="flats.csv", count=24):
    rng = np.random.default_rng(3)
    rows = []
    for number in range(1, count + 1):
        area = rng.integers(40, 105)
        rent = 10 * (area + rng.integers(10, 70))
        commute = "" if number % 9 == 4 else rng.integers(8, 55)
        district = ("Harbour", "Old town", "Suburb")[number % 3]
        balcony = "" if number == 8 else rng.choice(["no", "yes"])
        links = [f"https://flats.example/{number}", f"photos/{number}.png"]
        rows.append([f"Flat {number}", rent, area, commute, district, balcony, number % 7, *links])
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([FLATS, *rows])
    return Path(path)


def rows_of(path):
    """By label, in the file's order."""
    with open(path, encoding="utf-8-sig", newline="") as file:
        return {row["Flat"]: row for row in csv.DictReader(file)}
