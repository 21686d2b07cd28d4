// node-opcua clients, driven by JSON lines on standard input. See node_client.py.
"use strict";
const fs = require("fs");
const path = require("path");
const readline = require("readline");

const print = process.stdout.write.bind(process.stdout);
console.log = console.error; // node-opcua's own remarks must not mix with the answers
const ua = require("node-opcua");

const folder = process.argv[2];
const connections = new Map();
const managers = new Map();
const send = (message) => print(JSON.stringify(message) + "\n");

// What node-opcua decoded, as plain data.
function plain(x) {
  if (x === null || x === undefined) return null;
  if (typeof x === "number") return Number.isFinite(x) ? x : String(x);
  if (typeof x !== "object") return x;
  if (x instanceof Date) return x.getTime() / 1000;
  if (Buffer.isBuffer(x)) return x.toString("hex");
  if (x instanceof ua.StatusCode) return x.name;
  if (x instanceof ua.NodeId) return x.toString();
  if (x instanceof ua.LocalizedText) return x.text;
  if (x instanceof ua.QualifiedName) return `${x.namespaceIndex}:${x.name}`;
  if (x instanceof ua.Variant) return variantValue(x);
  if (x instanceof ua.DataValue) {
    return {
      value: plain(x.value),
      type: ua.DataType[x.value.dataType],
      status: x.statusCode.name,
      source: plain(x.sourceTimestamp),
      server: plain(x.serverTimestamp),
    };
  }
  if (Array.isArray(x) || ArrayBuffer.isView(x)) return Array.from(x, plain);
  const fields = Object.entries(x).filter(([key]) => !key.startsWith("_"));
  return Object.fromEntries(fields.map(([key, value]) => [key, plain(value)]));
}

function variantValue({ dataType, arrayType, value }) {
  if (dataType === ua.DataType.Byte && arrayType) return Array.from(value);
  if (dataType !== ua.DataType.Int64 && dataType !== ua.DataType.UInt64) return plain(value);
  const join = ([high, low]) => (dataType === ua.DataType.Int64 ? high | 0 : high) * 2 ** 32 + low;
  return arrayType ? value.map(join) : join(value);
}

// The reverse. {"$": "DataChangeFilter", ...} is that structure of node-opcua.
function revive(x) {
  if (Array.isArray(x)) return x.map(revive);
  if (x === null || typeof x !== "object") return x;
  const { $: kind, ...rest } = x;
  const fields = Object.fromEntries(Object.entries(rest).map(([k, v]) => [k, revive(v)]));
  if (kind === "Bytes") return Buffer.from(x.value, "hex");
  if (kind === "Date") return new Date(x.value * 1000);
  if (kind === "NodeId") return ua.resolveNodeId(x.value);
  if (kind === "StatusCode") return ua.StatusCodes[x.value];
  if (kind === "NumericRange") return new ua.NumericRange(x.value);
  return kind ? new ua[kind](fields) : fields;
}

async function makeClient(identity, options = {}) {
  if (!managers.has(identity)) {
    const rootFolder = path.join(folder, identity);
    const manager = new ua.OPCUACertificateManager({
      rootFolder,
      automaticallyAcceptUnknownCertificate: true,
    });
    managers.set(identity, manager.initialize().then(() => manager));
  }
  const manager = await managers.get(identity);
  manager.referenceCounter++; // it outlives each client
  return ua.OPCUAClient.create({
    applicationName: identity,
    applicationUri: `urn:tests:${identity}`,
    clientCertificateManager: manager,
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
    requestedSessionTimeout: 120000,
    defaultTransactionTimeout: 60000,
    ...options,
  });
}

function login(user, password) {
  return user ? { type: ua.UserTokenType.UserName, userName: user, password } : undefined;
}

const operations = {
  async certificate({ identity }) {
    const client = await makeClient(identity);
    await client.createDefaultCertificate();
    return client.certificateFile;
  },

  async connect({ name, url, identity, mode, policy, user, password, options, session, ...more }) {
    const client = await makeClient(identity, {
      securityMode: ua.MessageSecurityMode[mode],
      securityPolicy: ua.SecurityPolicy[policy],
      ...(more.server && { serverCertificate: fs.readFileSync(more.server) }),
      ...revive(options),
    });
    const connection = { client };
    connections.set(name, connection);
    if (more.listen) {
      connection.listener = new ua.ClientReverseConnect(`opc.tcp://127.0.0.1:${more.listen}`);
      await connection.listener.start();
      await client.connectReverse(connection.listener);
    } else {
      await client.connect(url);
    }
    if (session) connection.session = await client.createSession(login(user, password));
  },

  async changeUser({ name, user, password }) {
    return connections.get(name).session.changeUser(login(user, password));
  },

  // Continue the session of one connection on the channel of another.
  async moveSession({ name, from }) {
    const [source, target] = [connections.get(from), connections.get(name)];
    await target.client.reactivateSession(source.session);
    [target.session, source.session] = [source.session, undefined];
  },

  async close({ name, deleteSubscriptions }) {
    const connection = connections.get(name);
    if (!connection) return;
    connections.delete(name);
    await connection.session?.close(deleteSubscriptions).catch(() => {});
    await connection.client.disconnect();
    await connection.listener?.stop();
  },

  async request({ name, service, parameters }) {
    const { client, session } = connections.get(name);
    const request = new ua[service + "Request"](revive(parameters));
    return new Promise((resolve, reject) =>
      (session ?? client).performMessageTransaction(request, (error, response) =>
        error ? reject(error) : resolve(response),
      ),
    );
  },

  // With node-opcua's own publish engine. Notifications go out as {stream, data} lines.
  async subscribe({ name, stream, nodeId, fields, publishing, parameters }) {
    const subscription = await connections.get(name).session.createSubscription2({
      requestedPublishingInterval: publishing,
      requestedMaxKeepAliveCount: Math.ceil(1000 / publishing),
      requestedLifetimeCount: Math.ceil(60000 / publishing),
      publishingEnabled: true,
    });
    const asked = revive(parameters);
    if (fields) asked.filter = ua.constructEventFilter(fields);
    const attributeId = fields ? ua.AttributeIds.EventNotifier : ua.AttributeIds.Value;
    const both = ua.TimestampsToReturn.Both;
    const item = ua.ClientMonitoredItem.create(subscription, { nodeId, attributeId }, asked, both);
    const named = (values) => Object.fromEntries(fields.map((field, at) => [field, values[at]]));
    item.on("changed", (data) => send({ stream, data: plain(fields ? named(data) : data) }));
    await new Promise((resolve, reject) => {
      item.once("initialized", resolve);
      item.once("err", (message) => reject(new Error(message)));
    });
    return subscription.subscriptionId;
  },
};

readline
  .createInterface({ input: process.stdin })
  .on("line", async (line) => {
    const { id, operation, ...given } = JSON.parse(line);
    try {
      send({ id, result: plain(await operations[operation](given)) });
    } catch (error) {
      send({ id, error: String(error.message ?? error) });
    }
  })
  .on("close", () => process.exit(0));
