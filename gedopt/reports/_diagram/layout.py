"""Where Graphviz puts boxes and lines. It sees only sizes and numbers, never anyone's text."""

from dataclasses import dataclass

PAGE_WIDTH, PAGE_HEIGHT = 920, 1100
_POINTS = 72
_MARGIN = 8
# Left to right reads best, so it is kept unless it must shrink below this.
_READABLE_SCALE = 0.85


@dataclass(frozen=True)
class Layout:
    """The centre of each box and the SVG path of each link, in pixels."""

    width: float
    height: float
    centres: list[tuple[float, float]]
    paths: list[str]

    @property
    def scale(self) -> float:
        """How far it must shrink to fit a page."""
        return min(1.0, PAGE_WIDTH / self.width, PAGE_HEIGHT / self.height)


def lay_out(sizes: list[tuple[float, float]], links: list[list[tuple[int, int]]]) -> Layout:
    """Lay boxes out from left to right, or from the top if that fits the page better.

    `links` holds a group of (from, to) for each stream, main streams first; the paths come in
    that order.
    """
    backward = _recycles(links)
    across = _run_dot(sizes, links, backward, "LR")
    if across.scale > _READABLE_SCALE:
        return across
    return max(across, _run_dot(sizes, links, backward, "TB"), key=lambda layout: layout.scale)


def _recycles(links: list[list[tuple[int, int]]]) -> set[int]:
    """Find the streams that close a loop. Turned as a whole, their label stays between the ends."""
    downstream: dict[int, set[int]] = {}
    backward = set()
    for stream, pairs in enumerate(links):
        if len(pairs) == 2 and pairs[0][1] == pairs[1][0]:
            source, target = pairs[0][0], pairs[1][1]
            downstream.setdefault(source, {source})
            if source in downstream.setdefault(target, {target}):
                backward.add(stream)
                continue
            for reached in downstream.values():
                if source in reached:
                    reached |= downstream[target]
    return backward


def _run_dot(
    sizes: list[tuple[float, float]],
    links: list[list[tuple[int, int]]],
    backward: set[int],
    direction: str,
) -> Layout:
    import pygraphviz

    edges = [(pair, k in backward) for k, pairs in enumerate(links) for pair in pairs]
    lines = [
        f"rankdir={direction} nodesep=0.17 ranksep={0.36 if direction == 'LR' else 0.27}",
        'nslimit=20 node [shape=box fixedsize=true label=""] edge [dir=none]',
        *(f"{k} [width={w / _POINTS:f} height={h / _POINTS:f}]" for k, (w, h) in enumerate(sizes)),
        *(f"{b} -> {a}" if turned else f"{a} -> {b}" for (a, b), turned in edges),
    ]
    graph = pygraphviz.AGraph(string="digraph {" + "\n".join(lines) + "}")
    output = graph.draw(format="plain", prog="dot").decode("ascii")
    head, *records = (record.split() for record in output.replace("\\\n", "").splitlines())
    width, height = (_POINTS * float(word) + 2 * _MARGIN for word in head[2:4])

    def points(words: list[str]) -> list[tuple[float, float]]:
        pairs = zip(map(float, words[::2]), map(float, words[1::2]), strict=True)
        return [(_MARGIN + _POINTS * x, height - _MARGIN - _POINTS * y) for x, y in pairs]

    centres = {int(record[1]): points(record[2:4])[0] for record in records if record[0] == "node"}
    curves = {
        (int(record[1]), int(record[2])): points(record[4 : 4 + 2 * int(record[3])])
        for record in records
        if record[0] == "edge"
    }
    paths = []
    for (a, b), turned in edges:
        curve = curves[b, a][::-1] if turned else curves[a, b]
        start, *rest = (f"{x:.1f},{y:.1f}" for x, y in curve)
        paths.append(f"M{start}C{' '.join(rest)}")
    return Layout(width, height, [centres[k] for k in range(len(sizes))], paths)
