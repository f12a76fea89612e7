"""Tells on which side of the road an extract's traffic keeps. An extract seldom holds its country's whole boundary.

Roundabouts tell it best, since they go clockwise where traffic keeps left. An extract with too few of them is placed
by rough outlines of the lands that keep left. Those are sure across a sea, but may be some 50 km out at a land border.
"""

from collections import Counter

import numpy as np
import shapely

from tracking.places.folder import Box
from tracking.places.roads import Line

LEFT = "left"
RIGHT = "right"
_CLEAR_LEAD = 3  # Roundabouts decide if one side has this many more, and this many times as many.
# Each outline is a ring of longitudes and latitudes.
_LEFT_LANDS = {
    "the British Isles": "-11 49.5, -2 49.95, 1 50.7, 1.6 51.1, 2.5 52.5, 0 61.2, -4 61, -11 58",
    "the Channel Islands": "-2.8 49.1, -1.95 49.1, -1.95 49.3, -2.12 49.78, -2.8 49.78",
    "Japan": "122.7 24, 131 23, 143 24, 146 43.3, 145.3 43.6, 145.4 44.4, 141.9 45.7, 140.5 45.6, 138 39, 132.5 36.6,"
    "129.2 34.8, 128 32.5, 126.5 27, 122.7 24.8",
    "South Asia": "61.6 25, 63.2 27.1, 62.7 28.3, 60.9 29.8, 66.3 29.8, 66.4 31, 69.3 31.9, 70 34, 71.1 34.1,"
    "71.5 36.4, 74.8 37, 77.8 35.5, 79 32.5, 79 31.2, 82 30.3, 86 28, 88.7 28.1, 92 27.9, 96 29.4, 97.3 28, 95.2 26.6,"
    "94.2 23.9, 93.3 23.9, 93.1 22.1, 92.4 20.6, 94.2 13, 94.2 6, 73 -1.5, 70 10",
    "Thailand to New Zealand": "94.5 6, 98.2 9.6, 99.6 11.8, 99.1 13.7, 98.2 15.1, 98.6 16.1, 97.4 18.5, 98 19.7,"
    "99.9 20.45, 100.5 20.2, 100.5 19.5, 101.2 19.5, 101 17.5, 102.1 18.2, 102.7 17.87, 103.4 18.4, 104 18.3,"
    "104.75 17.4, 104.75 16.5, 105.6 15.7, 105.3 14.35, 103.1 14.3, 102.4 13.6, 102.9 11.6, 102.5 9, 108 6, 117 7.5,"
    "119.4 5.2, 119.4 4.2, 127 5, 135 1, 155 -1, 168 -9, 167 -12, 157 -14, 157 -25, 180 -27, 180 -53, 110 -45, 95 -13",
    "southern and eastern Africa": "11.5 -17.3, 18.4 -17.4, 21 -18, 23.3 -17.6, 22 -16.2, 22 -13, 24 -13, 24 -11,"
    "27 -11.7, 29.7 -13.4, 29.7 -12.2, 28.4 -11.6, 28.9 -8.5, 30.6 -8.2, 29.4 -4.5, 30.8 -3.2, 30.8 -1.1, 29.6 -1.4,"
    "29.9 0.6, 31.2 2.2, 30.8 3.6, 34 3.9, 35.7 4.6, 39.5 3.4, 41.9 4, 41 2.8, 41 -0.9, 41.7 -1.7, 41.2 -15.5,"
    "33 -35, 17 -35.5",
    "Guyana and Suriname": "-59.9 8.6, -61.3 5.9, -60 5.1, -59.9 2, -58.8 1.2, -54.3 2.2, -54.4 4.9, -53.9 6",
    "Hong Kong": "113.83 22.14, 114.45 22.14, 114.45 22.55, 114.12 22.54, 113.88 22.43",
}
_LEFT_ISLANDS: dict[str, Box] = {
    "Malta": (14.1, 35.7, 14.7, 36.15),
    "Cyprus": (32.2, 34.5, 34.7, 35.75),
    "Macau": (113.53, 22.1, 113.6, 22.215),
    "Mauritius": (57, -21, 64, -19),
    "Seychelles": (52, -7.5, 57, -3.5),
    "Saint Helena and its dependencies": (-15, -41, -5, -7),
    "the Falklands": (-61.6, -53, -57.5, -51),
    "Bermuda": (-65, 32.2, -64.5, 32.5),
    "the Bahamas": (-79.4, 23.3, -73, 27.4),
    "the southern Bahamas, Turks and Caicos": (-75.9, 20.85, -71, 23.3),
    "Jamaica and the Caymans": (-81.5, 17.5, -76, 19.78),
    "the Virgin Islands": (-65.1, 17.6, -64.2, 18.8),
    "Anguilla": (-63.2, 18.15, -62.9, 18.3),
    "Saint Kitts to Montserrat": (-62.9, 16.6, -61.6, 17.75),
    "Dominica": (-61.55, 15.15, -61.2, 15.7),
    "Saint Lucia to Trinidad": (-61.85, 10, -59.3, 14.2),
    "Fiji": (176.5, -20, 180, -16),
    "Tonga and Niue": (-177, -22.5, -169, -15.4),
    "Samoa": (-173, -14.2, -171.2, -13.3),
    "the Cook Islands": (-166, -22.5, -157, -8.5),
    "Nauru, Kiribati and Tuvalu": (166, -10, 180, 3.5),
}


def of_roundabout(line: Line) -> str:
    """Returns the side that a roundabout, or an arc of one, speaks for. It is "" if the line does not clearly turn."""
    east, north = np.diff(line, axis=0).T
    steps = east + 1j * north
    steps = steps[steps != 0]
    turned = np.angle(steps[1:] / steps[:-1]).sum()
    if abs(turned) < np.pi / 4:
        return ""
    return RIGHT if turned > 0 else LEFT


def of_extract(box: Box, roundabouts: Counter[str]) -> str:
    """Returns the side for the whole extract. `roundabouts` counts those that speak for each side."""
    fewer, more = sorted((roundabouts[LEFT], roundabouts[RIGHT]))
    if more >= max(fewer + _CLEAR_LEAD, fewer * _CLEAR_LEAD):
        return LEFT if more == roundabouts[LEFT] else RIGHT
    lands = [
        shapely.Polygon(np.array([corner.split() for corner in ring.split(",")], float))
        for ring in _LEFT_LANDS.values()
    ]
    islands = [shapely.box(*island) for island in _LEFT_ISLANDS.values()]
    return LEFT if shapely.contains(lands + islands, shapely.box(*box).centroid).any() else RIGHT
