"""GraphML, read as a stream with entities forbidden."""

import io
from xml.sax import InputSource, SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from hetsync.readers import limits
from hetsync.readers.limits import too_deep
from hetsync.readers.messages import refusal
from hetsync.readers.records import Record, Records
from hetsync.readers.request import Request
from protocols.errors import BadInput


def read_graphml(request: Request) -> Records:
    source = InputSource()
    source.setCharacterStream(io.StringIO(request.text().lstrip()))
    reader, parser = _Reader(request.name), create_parser()
    parser.setContentHandler(reader)
    try:
        parser.parse(source)
    except SAXParseException as error:
        place = f"{request.name}, line {error.getLineNumber()}"
        raise refusal(f"{place}: not valid XML: {error.getMessage()}.") from error
    except DefusedXmlException as error:
        problem = f"{request.name} declares XML entities or an outside DTD, which are not read."
        raise refusal(problem, "Remove its <!DOCTYPE ...>.") from error
    if not reader.graphs:
        raise refusal(f"{request.name} is not GraphML: it has no <graph>.")
    return reader.records


class _Reader(ContentHandler):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.records, self.graphs = name, Records(), 0
        self._locator = Locator()
        self._opened: list[tuple[str, Record]] = []
        self._text: list[str] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, Record] = {"node": {}, "edge": {}, "all": {}}
        self._is_directed = False

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, record = name.rpartition(":")[2], dict(attrs.items())
        self._opened.append((tag, record))
        self._text.clear()
        if len(self._opened) > limits.DEPTH:
            raise too_deep(self.name)
        if tag == "key":
            self._names[record.get("id", "")] = record.get("attr.name", record.get("id", ""))
        elif tag == "graph":
            self.graphs += 1
            self._is_directed = record.get("edgedefault") == "directed"
        elif tag == "edge":
            self.records.lines.append(self._line)
        if tag == "hyperedge" or self.graphs > 1:
            raise self._unsupported("a hyperedge" if tag == "hyperedge" else "a second graph")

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
        elif tag == "node":
            self.records.nodes.append(self._defaults["all"] | self._defaults["node"] | record)
        elif tag == "edge":
            self.records.edges.append(self._defaults["all"] | self._defaults["edge"] | record)
            stated = record.get("directed")
            self.records.directed |= stated in ("true", "1") if stated else self._is_directed

    @property
    def _line(self) -> int:
        return self._locator.getLineNumber() or 0

    def _unsupported(self, what: str) -> BadInput:
        cure = "Save one flat graph whose edges have two ends."
        return refusal(f"{self.name}, line {self._line}: {what}.", cure)
