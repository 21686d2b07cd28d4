"""A recursive browse, as a tag import does it."""

from asyncua import ua

from tests.peers.node_client import browse_description

VARIABLE = ua.NodeClass.Variable


async def walk(client, start):
    """Browse as an importer does: each path of hierarchical references, and where it leads."""
    found = []
    level = [((), start)]
    while level:
        asked = [browse_description(target) for _, target in level]
        pages = (await client.request("Browse", nodesToBrowse=asked))["results"]
        assert {(page["statusCode"], page["continuationPoint"]) for page in pages} == {
            ("Good", None)
        }
        below = [
            ((*path, one["browseName"][2:]), one)
            for (path, _), page in zip(level, pages, strict=True)
            for one in page["references"]
        ]
        found += below
        level = [(path, one["nodeId"]) for path, one in below]
    return found


async def variables(client, start):
    found = await walk(client, start)
    return [(path, one["nodeId"]) for path, one in found if one["nodeClass"] == VARIABLE]
