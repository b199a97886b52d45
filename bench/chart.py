"""Draws calls a second against connections, for docs/performance.md."""

from pathlib import Path

LEFT, RIGHT, TOP, BOTTOM = 70, 540, 30, 250
COLOURS = ("#17415f", "#9a5f08")


def draw(path: Path, connections: list[int], lines: dict[str, list[float]]) -> None:
    step = 5000
    ceiling = (int(max(map(max, lines.values()))) // step + 1) * step
    xs = [LEFT + (RIGHT - LEFT) * place // (len(connections) - 1) for place in range(len(connections))]

    def y(rate: float) -> int:
        return round(BOTTOM - (BOTTOM - TOP) * rate / ceiling)

    def text(x: int, y: int, words: object, anchor: str = "middle", colour: str = "#444") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{words}</text>'

    parts = ['<rect width="640" height="300" fill="#fff"/>', text(10, 16, "Calls a second", "start")]
    for rate in range(0, ceiling + 1, step):
        parts += [
            f'<path d="M{LEFT} {y(rate)}H{RIGHT}" stroke="#ddd"/>',
            text(LEFT - 10, y(rate) + 4, f"{rate:,}", "end"),
        ]
    parts += [text(x, BOTTOM + 20, count) for x, count in zip(xs, connections, strict=True)]
    parts.append(text((LEFT + RIGHT) // 2, BOTTOM + 40, "Connections"))
    for (name, rates), colour in zip(lines.items(), COLOURS, strict=True):
        points = " ".join(f"{x},{y(rate)}" for x, rate in zip(xs, rates, strict=True))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2.5"/>')
        parts.append(text(RIGHT + 10, y(rates[-1]) + 4, name, "start", colour))
    start = '<svg xmlns="http://www.w3.org/2000/svg" width="640" height="300" font-family="sans-serif" font-size="13">'
    path.write_text("\n".join([start, *parts, "</svg>\n"]))
