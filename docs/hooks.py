"""What MkDocs needs to build the manual: the commands' help, formulas as MathML, and the docstrings."""

import ast
import html
import re
from collections.abc import Iterator
from typing import Any

import griffe
import typer
from latex2mathml.converter import convert

from fastcred.cli import app

PARAMETERS = re.compile(r"Parameters\n-+\n((?:.+\n?)+)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _help_sections(command: Any, name: str, parent: Any = None) -> Iterator[str]:
    context = command.context_class(command, info_name=name, parent=parent, terminal_width=100)
    yield f"## {context.command_path}\n\n```text\n{command.get_help(context)}\n```"
    for own_name, own in getattr(command, "commands", {}).items():
        yield from _help_sections(own, own_name, context)


def on_page_markdown(markdown: str, **_: Any) -> str:
    if "<!-- help -->" not in markdown:
        return markdown
    return markdown.replace("<!-- help -->", "\n\n".join(_help_sections(typer.main.get_command(app), "fastcred")))


def on_page_content(content: str, **_: Any) -> str:
    """Browsers set MathML themselves, so the site loads no script from elsewhere."""

    def mathml(match: re.Match[str]) -> str:
        return str(convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline"))

    return FORMULA.sub(mathml, content)


def _as_list(section: re.Match[str]) -> str:
    entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", section[1], re.MULTILINE)
    return "".join(f"- **{names}**: {html.escape(' '.join(text.split()), quote=False)}\n" for names, text in entries)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Parameters become a plain list. Where several share an entry, griffe would give all the first's default."""
        if obj.docstring:
            obj.docstring.value = PARAMETERS.sub(_as_list, obj.docstring.value)

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        """A result declares each table as StoredTable("what it holds")."""
        if isinstance(call := attr.value, griffe.ExprCall) and str(call.function) == "StoredTable":
            attr.docstring = griffe.Docstring(ast.literal_eval(str(call.arguments[0])), parent=attr)
            attr.value, attr.labels = None, {"table"}
