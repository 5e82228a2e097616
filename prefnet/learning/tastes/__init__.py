"""A population whose tastes differ and go together, over curves that all of them share."""
