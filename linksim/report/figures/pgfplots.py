"""Write a chart as a LaTeX document that holds its own data."""

import numpy as np

from linksim.numerics.arrays import Real
from linksim.report.figures import sizes
from linksim.report.figures.chart import COLOURS, Chart, Line, LineStyle, Panel, bars, drawn
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.text import latex

# Matplotlib's marker: pgf's open one, its filled one, and the angle.
_MARKS = {"o": ("o", "*", 0), "s": ("square", "square*", 0), "D": ("diamond", "diamond*", 0)}
_MARKS |= {name: ("triangle", "triangle*", angle) for name, angle in zip("^<v>", (0, 90, 180, 270), strict=True)}
_MARKS |= {"P": ("oplus", "oplus*", 0), "X": ("otimes", "otimes*", 0), "p": ("pentagon", "pentagon*", 0)}
_MARKS |= {
    "*": ("star", "10-pointed star", 0),
    "+": ("+", "+", 0),
    "x": ("x", "x", 0),
    "1": ("Mercedes star",) * 2 + (180,),
}
_DASHES = {"-": "solid", "--": "densely dashed", ":": "densely dotted", "-.": "dashdotted", "": "only marks"}
_LETTER_INCHES, _LINE_INCHES, _LEFT_INCHES = 0.062, 0.14, 0.62  # at \footnotesize


def document(chart: Chart, options: PlotOptions) -> str:
    columns = min(chart.columns, len(chart.panels))
    rows = -(-len(chart.panels) // columns)
    width = sizes.figure_inches(options, columns) - 0.1
    apart = 0.15 if chart.shared_y else 0.6
    panel = (width - _LEFT_INCHES - apart * (columns - 1)) / columns
    title_lines = max(-(-len(shown.title) * _LETTER_INCHES // panel) for shown in chart.panels)
    above = 0.15 + 0.15 * chart.paths + title_lines * _LINE_INCHES
    group = f"group size={columns} by {rows}, horizontal sep={apart}in, vertical sep={above:.2f}in"
    looks = [look for keys in chart.legends for look in keys.values()]
    looks += [line.look for shown in chart.panels for line in shown.lines]
    colours = sorted({_hex(look) for look in looks} | {"000000"})
    lines = [
        r"% Compile this file, or \input it after \usepackage{standalone,pgfplots} \usepgfplotslibrary{groupplots}.",
        rf"% \caption{{{_text(chart.wording.caption, options, with_macro=False)}}}",
        r"\documentclass[border=2pt]{standalone}",
        *[r"\usepackage{amsmath,amssymb}"] * bool(options.math),
        r"\usepackage{pgfplots}",
        r"\pgfplotsset{compat=1.16}",  # again in the picture, since \input skips the preamble
        r"\usepgfplotslibrary{groupplots}",
        r"\begin{document}%",
        latex.LETTER_MACRO + "%",
        r"\begin{tikzpicture}[font=\footnotesize]",
        r"\pgfplotsset{compat=1.16}",
        *(rf"\definecolor{{c{colour}}}{{HTML}}{{{colour}}}" for colour in colours),
        rf"\begin{{groupplot}}[group style={{{group}}},",
        rf"  scale only axis, width={panel:.2f}in, height={sizes.panel_inches(chart, options):.2f}in,",
        r"  grid=major, grid style={black!12}, unbounded coords=jump, scaled ticks=false,",
        rf"  title style={{text width={panel:.2f}in, align=flush center, inner xsep=0pt, yshift=-1.2ex}}]",
    ]
    for at, shown in enumerate(chart.panels):
        lines += _panel(chart, shown, options, first=at % columns == 0, lowest=at + columns >= len(chart.panels))
    lines += [
        r"\end{groupplot}",
        *_title_legends_and_notes(chart, options, width),
        r"\end{tikzpicture}%",
        r"\end{document}",
        "",
    ]
    return "\n".join(lines)


def _text(text: str, options: PlotOptions, with_macro: bool = True) -> str:
    return latex.formula(latex.marked(text, bool(options.math)), with_macro)


def _hex(look: LineStyle) -> str:
    return (COLOURS[look.colour] if isinstance(look.colour, int) else look.colour).lstrip("#").upper()


def _style(look: LineStyle) -> str:
    style = f"c{_hex(look)}, {_DASHES[look.dashes]}, line width={0.9 * look.width:.2f}pt"
    style += f", opacity={look.opacity:g}" * (look.opacity < 1)
    if not look.marker:
        return style + ", mark=none"
    hollow, filled, angle = _MARKS[look.marker]
    size = 1.6 * look.size * (1 if look.marker in "os" else 1.3)
    options = "solid, line width=0.5pt" + f", rotate={angle}" * bool(angle)
    return f"{style}, mark={filled if look.filled else hollow}, mark size={size:.1f}pt, mark options={{{options}}}"


def _plot(style: str, x: Real, y: Real, comment: str = "") -> list[str]:
    if not np.isfinite(y).any():
        return []
    points = [f"({a:.8g},{b:.6g})" for a, b in zip(x, y, strict=True)]
    rows = ["  " + " ".join(points[start : start + 6]) for start in range(0, len(points), 6)]
    return [rf"\addplot[{style}] coordinates {{" + f" % {comment}" * bool(comment), *rows, "};"]


def _panel(chart: Chart, panel: Panel, choices: PlotOptions, first: bool, lowest: bool) -> list[str]:
    (left, right), (bottom, top) = chart.x_limits(panel), chart.y_limits(panel)
    options = [f"xmin={left:.8g}, xmax={right:.8g}, ymin={bottom:.6g}, ymax={top:.6g}"]
    options += ["xmode=log"] * chart.x.log + ["ymode=log"] * panel.y.log
    options += [f"title={{{_text(panel.title, choices)}}}"] * bool(panel.title)
    if names := chart.x.categories:
        options.append(f"xtick={{{','.join(map(str, range(len(names))))}}}")
        options.append("xticklabels={" + ",".join(f"{{{_text(name, choices)}}}" for name in names) + "}")
        options.append("xticklabel style={rotate=90}")
    elif ticks := chart.x_ticks():
        options.append(f"xtick={{{','.join(f'{tick:.8g}' for tick in ticks)}}}")
    if lowest:
        options.append(f"xlabel={{{latex.formula(chart.x.label)}}}")
    elif not chart.paths:
        options.append(r"xticklabel=\empty")
    if first or panel.y != chart.panels[0].y:
        options.append(f"ylabel={{{latex.formula(panel.y.label)}}}")
    elif chart.shared_y:
        options.append(r"yticklabel=\empty")
    lines = [r"\nextgroupplot[" + ",\n  ".join(options) + "]"]
    for line in sorted(panel.lines, key=lambda line: line.look.layer):
        lines += _line(line, panel, bottom, top, chart.paths)
    return lines


def _line(line: Line, panel: Panel, bottom: float, top: float, is_path: bool) -> list[str]:
    y = drawn(line, panel.y)
    if panel.y.log:  # far outside the axes, TeX's lengths overflow
        y = np.where(y > bottom * (bottom / top) ** 3, y, np.nan)
    corners = f", mark indices={{{','.join(map(str, range(2, len(y)))) or 0}}}" * is_path
    name = latex.escaped(f"{line.column} {line.name}", with_macro=False)
    found = _plot(_style(line.look) + corners, line.x, np.where(line.apart, np.nan, y), name)
    for x, ends, opacity in bars(line, panel.y, bottom, top):
        found += _plot(_style(LineStyle(line.look.colour, width=0.6, opacity=opacity)), x, ends, "95% intervals")
    # A marker on the very edge may be rounded off the axes.
    inside = (bottom * 1.01, top / 1.01) if panel.y.log else np.interp([1e-3, 0.999], [0, 1], [bottom, top])
    for mark, at in line.marks.items():
        values = y[at] if mark.place in ("point", "apart") else np.full(at.sum(), inside[int(mark.place == "top")])
        found += _plot(_style(mark.look(line.look)), line.x[at], values, mark.label)
    return found


def _title_legends_and_notes(chart: Chart, options: PlotOptions, width: float) -> list[str]:
    """The title, the legends and the notes."""
    text = rf"text width={width - 0.1:.2f}in, inner sep=2pt"
    lines = []
    if chart.wording.title and options.shows("title"):
        title = _text(chart.wording.title, options)
        lines.append(rf"\node[above, {text}, align=flush center] at (current bounding box.north) {{{title}}};")
    for keys in filter(None, chart.legends):
        longest = min(width - 0.5, _LETTER_INCHES * max(map(len, keys)))
        count = max(1, int(width / (longest + 0.45)))
        wrapping = f", text width={longest:.2f}in, align=flush left" * (longest == width - 0.5)
        cells = [
            rf"\draw[{_style(look).replace('only marks', 'draw=none')}] (-0.3,0) -- (0.3,0);"
            + rf" \draw[{_style(look).replace('only marks', 'solid')}] plot coordinates {{(0,0)}};" * bool(look.marker)
            + rf" \node[right, inner sep=1pt{wrapping}] at (0.35,0) {{\strut {_text(label, options)}}};"
            for label, look in keys.items()
        ]
        rows = [" \\pgfmatrixnextcell\n  ".join(cells[at : at + count]) for at in range(0, len(cells), count)]
        lines.append(r"\matrix[below, column sep=6pt, inner sep=1pt] at (current bounding box.south) {")
        lines += [*(f"  {row} \\\\" for row in rows), "};"]
    if notes := options.notes_drawn(chart.wording):
        body = _text(" ".join(notes), options)
        lines.append(
            rf"\node[below, {text}, align=flush left, font=\scriptsize] at (current bounding box.south) {{{body}}};"
        )
    return lines
