"""GraphML, read as a stream. NetworkX's reader refuses a mix of directed and undirected edges."""

import io
from xml.sax import InputSource, SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

from hetsync.readers import limits
from hetsync.readers.attributes import AttributeGraph, Record
from hetsync.readers.messages import refusal
from hetsync.readers.request import Request


def read_graphml(request: Request) -> AttributeGraph:
    reader = _Reader(request.name)
    parse_xml(request, reader)
    if not reader.graphs:
        raise refusal(f"{request.name} is not GraphML: it has no <graph>.")
    return reader.graph


def parse_xml(request: Request, handler: ContentHandler) -> None:
    """Feed an XML file to `handler`, with entities forbidden."""
    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import create_parser

    source, parser = InputSource(), create_parser()
    source.setCharacterStream(io.StringIO(request.text().lstrip()))
    parser.setContentHandler(handler)
    try:
        parser.parse(source)
    except SAXParseException as error:
        place = f"{request.name}, line {error.getLineNumber()}"
        raise refusal(f"{place}: not valid XML: {error.getMessage()}.") from error
    except DefusedXmlException as error:
        problem = f"{request.name} declares XML entities or an outside DTD, which are not read."
        raise refusal(problem, "Remove its <!DOCTYPE ...>.") from error


class _Reader(ContentHandler):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.graph, self.graphs = name, AttributeGraph("GraphML"), 0
        self._locator = Locator()
        self._opened: list[tuple[str, Record]] = []
        self._text: list[str] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, Record] = {"node": {}, "edge": {}, "all": {}}

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, record = name.rpartition(":")[2], dict(attrs.items())
        line = self._locator.getLineNumber() or 0
        self._opened.append((tag, record))
        self._text.clear()
        if len(self._opened) > limits.DEPTH:
            raise limits.too_deep(self.name)
        if tag == "key":
            self._names[record.get("id", "")] = record.get("attr.name", record.get("id", ""))
        elif tag == "graph":
            self.graphs += 1
            self._defaults["edge"]["directed"] = str(int(record.get("edgedefault") == "directed"))
        elif tag == "edge":
            self.graph.lines.append(line)
        if tag == "hyperedge" or self.graphs > 1:
            what = "a hyperedge" if tag == "hyperedge" else "a second graph"
            cure = "Save one flat graph whose edges have two ends."
            raise refusal(f"{self.name}, line {line}: {what}.", cure)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        (tag, record), text = self._opened.pop(), "".join(self._text).strip()
        self._text.clear()
        outer = self._opened[-1][1] if self._opened else {}
        if tag == "data" and text:
            outer.setdefault(self._names.get(record.get("key", ""), record.get("key", "")), text)
        elif tag == "default" and outer.get("id") in self._names:
            self._defaults.get(outer.get("for", "all"), {})[self._names[outer["id"]]] = text
        elif tag == "NodeLabel" and text:  # As yEd writes labels.
            next((r for t, r in self._opened if t == "node"), {}).setdefault("label", text)
        elif tag in ("node", "edge"):
            found = self.graph.nodes if tag == "node" else self.graph.edges
            found.append(self._defaults["all"] | self._defaults[tag] | record)
