/** Floor control and MCPC packets with their expected values. Both were built by a model, apart from the codec. */
import { readFileSync } from 'node:fs';
import t from 'tap';
import { decodeDatagram, encodeMessage } from '../../src/floor-relay/codec/index.js';
import { translate } from '../../src/floor-relay/translate/translate.js';
import { ALL_RIGHTS, NORMAL_CALL, dialects, hex, packet, relayFor } from './harness.js';

const { vectors } = JSON.parse(readFileSync(new URL('fixtures/vectors.json', import.meta.url), 'utf8'));

const standard = dialects.get('standard');
const bareSsrc = { ...standard, name: 'bare-ssrc', floor: { ...standard.floor, 'ssrc-field': 'bare' } };
const decode = (vector) =>
  decodeDatagram(hex(vector.hex), { bareSsrc: vector.requiresProfile === 'bare-ssrc' });
const isSessionControl = (vector) => vector.expect.messages?.some(({ app }) => app === 'MCPC');

t.test('each vector decodes as expected', async (t) => {
  for (const vector of vectors) t.strictSame(decode(vector), vector.expect, vector.name);
});

t.test('each is written again in its normal form', async (t) => {
  const party = { dialect: standard, queueing: false, ssrc: 0 };
  const crossing = {
    toward: 'client',
    from: party,
    to: party,
    callType: NORMAL_CALL,
    rights: ALL_RIGHTS,
    history: {},
  };
  for (const vector of vectors) {
    const { messages = [] } = decode(vector);
    const written = isSessionControl(vector)
      ? messages.map((message) => encodeMessage(message))
      : translate({ bytes: hex(vector.hex), messages, whole: false }, crossing).departures.map(
          ({ bytes }) => bytes,
        );
    t.equal(Buffer.concat(written).toString('hex'), vector.normalizedHex ?? vector.hex, vector.name);
  }
});

t.test('each leaves a real bridge in that form, both ways, and MCPC does not cross', async (t) => {
  const rig = await relayFor(t);
  const end = packet('FloorIdle', { sequenceNumber: 0xe0d });
  for (const [from, to] of [
    ['client', 'server'],
    ['server', 'client'],
  ]) {
    const plain = await rig.call({ rights: { aliases: ['sip:*@example.org'] } });
    const bare = await rig.call({ [from]: { dialect: bareSsrc } });
    for (const vector of vectors) {
      const call = vector.requiresProfile ? bare : plain;
      await call[from].signal(hex(vector.hex));
      await call[from].signal(end);
      let got = '';
      for (let bytes; !(bytes = await call[to].floor.next()).equals(end);) got += bytes.toString('hex');
      t.equal(
        got,
        isSessionControl(vector) ? '' : (vector.normalizedHex ?? vector.hex),
        `${vector.name} to the ${to}`,
      );
    }
  }
});
