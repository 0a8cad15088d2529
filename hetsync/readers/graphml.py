"""GraphML and GEXF, the two XML formats.

NetworkX's readers refuse a mix of directed and undirected edges, and most kinds of times.
"""

import io
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from hetsync.readers import limits
from hetsync.readers.attributes import AttributeGraph, Record
from hetsync.readers.messages import refusal
from hetsync.readers.request import Request

_ZERO = re.compile(r"[-+]?[0.]+([eE].*)?")


def read_graphml(request: Request) -> AttributeGraph:
    root, graph, lines = _parse(request, "GraphML")
    unread = [*root.iter("hyperedge"), *(other for other in root.iter("graph") if other != graph)]
    if unread:
        what = "a hyperedge" if unread[0].tag == "hyperedge" else "a second graph"
        cure = "Save one flat graph whose edges have two ends."
        raise refusal(f"{request.name}, line {lines[unread[0]]}: {what}.", cure)
    names: Record = {}
    defaults: dict[str, Record] = {"node": {}, "edge": {}, "all": {}}
    for key in root.iter("key"):
        name = names[key.get("id", "")] = key.get("attr.name", key.get("id", ""))
        if default := _text(key.find("default")):
            defaults.get(key.get("for", "all"), {})[name] = default
    defaults["edge"]["directed"] = str(int(graph.get("edgedefault") == "directed"))

    def record(item: Element) -> Record:
        values = dict(item.attrib)
        for part in filter(_text, item.iter()):
            if part.tag == "data":
                values.setdefault(names.get(part.get("key", ""), part.get("key", "")), _text(part))
            elif part.tag == "NodeLabel":  # As yEd writes labels.
                values.setdefault("label", _text(part))
        return defaults["all"] | defaults[item.tag] | values

    nodes, edges = (list(map(record, root.iter(tag))) for tag in ("node", "edge"))
    return AttributeGraph("GraphML", nodes, edges, [lines[edge] for edge in root.iter("edge")])


def read_gexf(request: Request) -> AttributeGraph:
    _, graph, lines = _parse(request, "GEXF")
    if graph.get("mode") == "dynamic":
        request.note(f"{request.name} changes over time: all its links are used.")
    titles = {}
    defaults = {"type": graph.get("defaultedgetype", "undirected")}
    for group in graph.iter("attributes"):
        for attribute in group:
            title = attribute.get("title", attribute.get("id", ""))
            titles[group.get("class"), attribute.get("id")] = title
            if group.get("class") == "edge" and (default := _text(attribute.find("default"))):
                defaults.setdefault(title, default)
    titles["edge", "weight"] = "weight"

    def record(item: Element) -> Record:
        """Of an attribute that changes over time, the last value counts that is not 0."""
        values: Record = {}
        for stated in item.iterfind("attvalues/attvalue"):
            key, value = stated.get("for", stated.get("id", "")), stated.get("value", "")
            title = titles.get((item.tag, key), key)
            if title not in values or not _ZERO.fullmatch(value):
                values[title] = value
        return values | item.attrib

    edges = []
    for edge in graph.iter("edge"):
        is_directed = edge.get("type", defaults["type"]) == "directed"
        edges.append(defaults | record(edge) | {"directed": str(int(is_directed))})
    nodes = list(map(record, graph.iter("node")))
    return AttributeGraph("GEXF", nodes, edges, [lines[edge] for edge in graph.iter("edge")])


def _text(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()


def _parse(request: Request, form: str) -> tuple[Element, Element, dict[Element, int]]:
    """The root of an XML file, its first graph, and each element's line. Entities are refused."""
    from defusedxml import DefusedXmlException, sax

    handler = _Tree(request.name)
    try:
        sax.parse(io.StringIO(request.text().lstrip()), handler)
    except SAXParseException as error:
        place = f"{request.name}, line {error.getLineNumber()}"
        raise refusal(f"{place}: not valid XML: {error.getMessage()}.") from error
    except DefusedXmlException as error:
        problem = f"{request.name} declares XML entities or an outside DTD, which are not read."
        raise refusal(problem, "Remove its <!DOCTYPE ...>.") from error
    root = handler.builder.close()
    graph = next(root.iter("graph"), None)
    if graph is None:
        raise refusal(f"{request.name} cannot be read as {form}: it has no <graph>.")
    return root, graph, handler.lines


class _Tree(ContentHandler):
    """Builds a tree of bounded depth, without namespaces, which differ from version to version."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.builder, self.depth = name, TreeBuilder(), 0
        self.lines: dict[Element, int] = {}
        self._locator = Locator()

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.depth += 1
        if self.depth > limits.DEPTH:
            raise limits.too_deep(self.name)
        element = self.builder.start(name.rpartition(":")[2], dict(attrs.items()))
        self.lines[element] = self._locator.getLineNumber() or 0

    def characters(self, content: str) -> None:
        self.builder.data(content)

    def endElement(self, name: str) -> None:
        self.depth -= 1
        self.builder.end(name.rpartition(":")[2])
