// Loads a NodeSet beside the official ones, and prints the devices' nodes as node-opcua sees them.
const { AddressSpace } = require("node-opcua-address-space");
const { generateAddressSpace } = require("node-opcua-address-space/nodeJS");
const { BrowseDirection, NodeClass } = require("node-opcua-data-model");
const { nodesets } = require("node-opcua-nodesets");

const name = (node) => node?.browseName.name;

function describe(node) {
  const variable = node.nodeClass === NodeClass.Variable;
  return {
    class: NodeClass[node.nodeClass],
    description: node.description?.text,
    definition: variable || node.nodeClass === NodeClass.Object ? name(node.typeDefinitionObj) : null,
    supertype: name(node.subtypeOfObj),
    parents: node.findReferencesExAsObject("HierarchicalReferences", BrowseDirection.Inverse).map(name),
    dangling: node.allReferences().filter((r) => !node.addressSpace.findNode(r.nodeId)).length,
    ...(variable && {
      type: name(node.addressSpace.findNode(node.dataType)),
      rank: node.valueRank,
      access: node.accessLevel,
      historizing: node.historizing,
      value: node.readValue().value.value,
    }),
  };
}

(async () => {
  const space = AddressSpace.create();
  await generateAddressSpace(space, [nodesets.standard, nodesets.di, process.argv[2]]);
  const nodes = [...space.getNamespace("urn:sensor-bridge:devices").nodeIterator()];
  console.log(JSON.stringify(Object.fromEntries(nodes.map((n) => [n.nodeId.value, describe(n)]))));
  space.dispose();
})();
