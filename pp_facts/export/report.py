"""One self-contained HTML page for those who decide on a plan."""

from html import escape

import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.export.blocks import Block, Bullets, Heading, Paragraph, Picture, Table, Tiles
from pp_facts.export.decision import first_page, title_of
from pp_facts.export.pictures import as_image, can_draw
from pp_facts.export.sections import sections
from pp_facts.files import PathLike, replacing
from pp_facts.results.summary import html_table

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:58rem;margin:2rem auto;
padding:0 1rem;overflow-wrap:break-word}
h1{margin:0 0 .5rem;font-size:1.6rem;line-height:1.2}
h2{margin:2.2rem 0 .5rem;font-size:1.25rem;border-bottom:1px solid #ccc}
h3{margin:1rem 0 .2rem;font-size:1.05rem}ul{margin:0;padding-left:1.2rem}li{margin:.15rem 0}
.table{overflow-x:auto;margin:.6rem 0}
table{border-collapse:collapse;width:100%;font-size:.92em;font-variant-numeric:tabular-nums}
th,td{padding:.3rem .6rem;border-bottom:1px solid #e6e6e6;vertical-align:top}th{color:#555}
td[style*=right]{white-space:nowrap}th::first-letter,.cards div::first-letter{text-transform:uppercase}
.cards{display:flex;flex-wrap:wrap;gap:.7rem;margin:1rem 0}
.cards div{flex:1 1 8rem;background:#eef4f9;padding:.6rem .8rem}.cards b{display:block;font-size:1.15em}
.warning{border-left:5px solid #D55E00;background:#fdf1e8;padding:.6rem .9rem}
.quiet,figcaption{color:#555;font-size:.9em}figure{margin:1.2rem 0}img{width:100%;height:auto}
@page{margin:16mm}
@media print{body{margin:0;padding:0;font-size:10pt;print-color-adjust:exact}header{break-after:page}
.table{overflow:visible}figure,tr{break-inside:avoid}h2,h3{break-after:avoid}}
"""


def write_report(plan: AnalysedPlan, path: PathLike, futures: pd.DataFrame | None, brief: bool) -> None:
    """Write the plan as one HTML page that needs no other file. Without matplotlib it has no pictures."""
    body = ["<header>", *map(_html, first_page(plan, futures, brief)), "</header>"]
    for heading, blocks in sections(plan, futures, brief).items():
        body += map(_html, [Heading(heading, 2), *blocks])
    if not can_draw():
        missing = 'This report has no pictures, because matplotlib is missing: pip install "pp_facts[plot]".'
        body.append(_html(Paragraph(missing)))
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(title_of(plan))}</title><style>{_STYLE}</style></head><body>"
    )
    with replacing(path) as scratch:
        scratch.write_text("\n".join([head, *body, "</body></html>\n"]), encoding="utf-8")


def _html(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level}>{escape(text)}</h{level}>"
        case Paragraph(text, style):
            return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"
        case Bullets(items):
            return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"
        case Tiles(figures):
            tiles = (f"<div>{escape(name)}<b>{escape(str(value))}</b></div>" for name, value in figures.items())
            return f'<div class="cards">{"".join(tiles)}</div>'
        case Table(columns, left, remarks):
            as_text = pd.DataFrame({name: list(map(str, cells)) for name, cells in columns.items()})
            return f'<div class="table">{html_table(as_text, set(list(columns)[left:]) - {remarks})}</div>'
        case Picture():
            caption = escape(block.caption)
            return f'<figure><img alt="{caption}" src="{as_image(block)}"><figcaption>{caption}</figcaption></figure>'
