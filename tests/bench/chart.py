"""Draws the map jobs' times as an SVG bar chart."""

SERIES = [
    ("duckdb", "DuckDB", "#e0a030"),
    ("first", "yakjob, first run", "#2b6cb0"),
    ("live", "yakjob, live table", "#7fb3e6"),
]
LEFT, WIDTH, BAR, GAP = 110, 540, 15, 16


def draw(results):
    longest = max(row[key] for row in results.values() for key, _, _ in SERIES)
    parts = []
    for index, (_, label, colour) in enumerate(SERIES):
        x = LEFT + 150 * index
        parts.append(
            f'<rect x="{x}" y="12" width="12" height="12" fill="{colour}"/>'
            f'<text x="{x + 17}" y="22">{label}</text>'
        )
    y = 40
    for name, row in results.items():
        parts.append(f'<text x="{LEFT - 8}" y="{y + BAR + 11}" text-anchor="end">{name}</text>')
        for key, _, colour in SERIES:
            width = row[key] / longest * WIDTH
            parts.append(
                f'<rect x="{LEFT}" y="{y}" width="{width:.1f}" height="{BAR - 2}" '
                f'fill="{colour}"/><text x="{LEFT + width + 5:.1f}" y="{y + 11}">'
                f"{row[key]:.2f} s</text>"
            )
            y += BAR
        y += GAP
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{y}" font-size="12" '
        'font-family="sans-serif">\n<title>Seconds for six jobs; shorter is better</title>\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )
