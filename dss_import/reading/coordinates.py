"""Coordinates for the buses that a script gives none: pandapower's plots need them for every bus."""

from collections.abc import Iterable

Point = tuple[float, float]


def completed(given: list[Point | None], links: Iterable[tuple[int, int]]) -> list[Point]:
    """A bus without coordinates is drawn on the nearest bus that has some. With none at all, the layout is a tree."""
    neighbours: list[list[int]] = [[] for _ in given]
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    points = {bus: point for bus, point in enumerate(given) if point is not None} or _tree(neighbours)
    reached = list(points)
    for bus in reached:
        for other in neighbours[bus]:
            if other not in points:
                points[other] = points[bus]
                reached.append(other)
    return [points.get(bus, points[reached[0]]) for bus in range(len(given))]


def _tree(neighbours: list[list[int]]) -> dict[int, Point]:
    """From left to right, with a new row for each branch. The first bus is the source's."""
    points: dict[int, Point] = {}
    row, last_depth = 1, 0
    waiting = [(bus, 0) for bus in reversed(range(len(neighbours)))]
    while waiting:
        bus, depth = waiting.pop()
        if bus not in points:
            row, last_depth = row - (depth <= last_depth), depth
            points[bus] = float(depth), float(row)
            waiting += [(other, depth + 1) for other in reversed(neighbours[bus])]
    return points
