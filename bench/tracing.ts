/** What it costs to export a trace of every call over OTLP. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { costOfCall, measureBaseline } from './call.js';
import { startGateway } from './subjects/gateway.js';
import { type Bench } from './support/bench.js';

/** The values of one length-delimited field in a protobuf message. */
function fields(message: Buffer, number: number) {
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      value += (message[at] & 0x7f) * scale;
      if (!(message[at++] & 0x80)) return value;
    }
  };
  const values = [];
  while (at < message.length) {
    const tag = varint();
    const type = tag & 7;
    const length = type === 1 ? 8 : type === 5 ? 4 : varint();
    if (type === 2 && tag >> 3 === number) values.push(message.subarray(at, at + length));
    if (type !== 0) at += length;
  }
  return values;
}

/** An ExportTraceServiceRequest holds resources, which hold scopes, which hold spans. */
const spanNames = (request: Buffer) =>
  [1, 2, 2, 5]
    .reduce((level, number) => level.flatMap((each) => fields(each, number)), [request])
    .map(String);

export const benchTracing: Bench = async (settings, report) => {
  await measureBaseline(settings, report);
  const received = { spans: 0, calls: 0 };
  const collector = createServer(async (request, response) => {
    const names = spanNames(await buffer(request));
    received.spans += names.length;
    received.calls += names.filter((name) => name === 'call in progress').length;
    response.setHeader('content-type', 'application/x-protobuf').end();
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  try {
    const { port } = collector.address() as AddressInfo;
    const gateway = await startGateway(settings, {
      env: { OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `http://127.0.0.1:${port}/v1/traces` },
    });
    let calls = 0;
    const stop = async () => {
      calls = await gateway.metric('mcptt_calls_total');
      await gateway.stop();
    };
    const traced = await costOfCall({ ...gateway, name: 'gateway, tracing', stop }, settings, report);
    report.target(
      `the traces of ${received.calls} of ${calls} calls arrived, in ${received.spans} spans`,
      received.calls === calls,
    );
    report.values.tracedCall = traced;
  } finally {
    collector.close().closeAllConnections();
  }
};
