import fc from 'fast-check';
import t from 'tap';
import { eccsiPublicKey, issueSigningKeys, sign, verify } from '../../src/mcptt/mikey/eccsi.js';
import { parseMikey } from '../../src/mcptt/mikey/message.js';
import { pairing } from '../../src/mcptt/mikey/pairing.js';
import { BASE_PAIRING, BASE_X, BASE_Y } from '../../src/mcptt/mikey/sakke-parameters.js';
import { encapsulate, issueReceiverKey, sakkePublicKey, SakkeReceiver } from '../../src/mcptt/mikey/sakke.js';
import { SEEDED } from './fixtures.js';

const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
const flipped = (bytes, at) => Buffer.from(bytes).map((byte, index) => (index === at ? byte ^ 1 : byte));
const ID = Buffer.from('2011-02\0tel:+447700900123\0');

t.test('RFC 6507 appendix A', async (t) => {
  const kpak = hex(`04 50D4670B DE75244F 28D2838A 0D25558A 7A72686D 4522D4C8 273FB644 2AEBFA93
    DBDD3755 1AFD263B 5DFD617F 3960C65A 8C298850 FF99F203 66DCE7D4 367217F4`);
  const token = hex(`04 758A1427 79BE89E8 29E71984 CB40EF75 8CC4AD77 5FC5B9A3 E1C8ED52 F6FA36D9
    A79D2476 92F4EDA3 A6BDAB77 D6AA6474 A464AE49 34663C52 65BA7018 BA091F79`);
  const secret = hex('23F374AE 1F4033F3 E9DBDDAA EF20F4CF 0B86BBD5 A138A5AE 9E7E006B 34489A0D');
  const rs = hex(`269D4C8F DEB66A74 E4EF8C0D 5DCC597D DFE6029C 2AFFC493 6008CD2C C1045D81
    E09B528D 0EF8D6DF 1AA3ECBF 80110CFC EC9FC682 52CEBB67 9F413484 6940CCFD`);
  const signature = Buffer.concat([rs, token]);
  const message = Buffer.from('message\0');

  t.same(eccsiPublicKey(0x12345n), kpak);
  t.same(issueSigningKeys(0x12345n, ID, 0x23456n), { secret, token });
  t.same(sign(message, kpak, ID, { secret, token }, 0x34567n), signature);
  t.ok(verify(message, signature, kpak, ID));
  t.notOk(verify(flipped(message, 0), signature, kpak, ID));
  t.notOk(verify(message, signature, kpak, flipped(ID, 0)));
  for (const at of [0, 40, 64, 100])
    t.notOk(verify(message, flipped(signature, at), kpak, ID), `byte ${at} changed`);
  t.notOk(verify(message, Buffer.concat([Buffer.alloc(64), token]), kpak, ID), 'r and s of zero');
  t.notOk(verify(message, rs, kpak, ID));
});

t.test('RFC 6508 appendix A', async (t) => {
  const z = 0xaff429d35f84b110d094803b3595a6e2998bc99fn;
  const kmsKey = hex(`04
    5958EF1B 1679BF09 9B3A030D F255AA6A 23C1D8F1 43D4D23F 753E69BD 27A832F3 8CB4AD53 DDEF4260 B0FE8BB4
    5C4C1FF5 10EFFE30 0367A37B 61F701D9 14AEF097 24825FA0 707D61A6 DFF4FBD7 273566CD DE352A0B 04B7C16A
    78309BE6 40697DE7 47613A5F C195E8B9 F328852A 579DB8F9 9B1D0034 479EA9C5 595F47C4 B2F54FF2
    1508D375 14DCF7A8 E143A605 8C09A6BF 2C9858CA 37C25806 5AE6BF75 32BC8B5B 63383866 E0753C5A C0E72709
    F8445F2E 6178E065 857E0EDA 10F68206 B63505ED 87E534FB 2831FF95 7FB7DC61 9DAE6130 1EEACC2F DA3680EA
    4999258A 833CEA8F C67C6D19 487FB449 059F26CC 8AAB655A B58B7CC7 96E24E9A 39409575 4F5F8BAE`);
  const receiverKey = hex(`04
    93AF67E5 007BA6E6 A80DA793 DA300FA4 B52D0A74 E25E6E7B 2B3D6EE9 D18A9B5C 5023597B D82D8062 D3401956
    3BA1D25C 0DC56B7B 979D74AA 50F29FBF 11CC2C93 F5DFCA61 5E609279 F6175CEA DB00B58C 6BEE1E7A 2A47C4F0
    C456F052 59A6FA94 A634A40D AE1DF593 D4FECF68 8D5FC678 BE7EFC6D F3D68353 25B83B2C 6E69036B
    155F0A27 241094B0 4BFB0BDF AC6C670A 65C325D3 9A069F03 659D44CA 27D3BE8D F311172B 55416018 1CBE94A2
    A783320C ED590BC4 2644702C F371271E 496BF20F 588B78A1 BC01ECBB 6559934B DD2FB65D 2884318A 33D1A42A
    DF5E33CC 5800280B 28356497 F87135BA B9612A17 26042440 9AC15FEE 996B744C 33215123 5DECB0F5`);
  const data = hex(`04
    44E8AD44 AB8592A6 A5A3DDCA 5CF896C7 18043606 A01D650D EF37A01F 37C228C3 32FC3173 54E2C274 D4DAF8AD
    001054C7 6CE57971 C6F4486D 57230432 61C506EB F5BE438F 53DE04F0 67C776E0 DD3B71A6 29013328 3725A532
    F21AF145 126DC1D7 77ECC27B E50835BD 28098B8A 73D9F801 D893793A 41FF5C49 B87E79F2 BE4D56CE
    557E134A D85BB1D4 B9CE4F8B E4B08A12 BABF55B1 D6F1D7A6 38019EA2 8E15AB1C 9F76375F DD1210D4 F4351B9A
    009486B7 F3ED46C9 65DED2D8 0DADE4F3 8C6721D5 2C3AD103 A10EBD29 59248B4E F006836B F097448E 6107C9ED
    EE9FB704 823DF199 F832C905 AE45F8A2 47A072D8 EF729EAB C5E27574 B07739B3 4BE74A53 2F747B86
    89E0BC66 1AA1E916 38E6ACC8 4E496507`);
  const secret = hex('12345678 9ABCDEF0 12345678 9ABCDEF0');

  t.equal(pairing({ x: BASE_X, y: BASE_Y }, { x: BASE_X, y: BASE_Y }), BASE_PAIRING);
  t.same(sakkePublicKey(z), kmsKey);
  t.same(issueReceiverKey(z, ID), receiverKey);
  t.same(encapsulate(secret, kmsKey, ID), data);
  const receiver = SakkeReceiver.validated(kmsKey, ID, receiverKey);
  t.same(receiver.decapsulate(data), secret);
  t.equal(receiver.decapsulate(flipped(data, 272)), undefined, 'a changed hint');
  t.equal(receiver.decapsulate(flipped(data, 9)), undefined, 'a point off the curve');
  t.equal(
    receiver.decapsulate(Buffer.concat([hex('04'), Buffer.alloc(272)])),
    undefined,
    'the point of order 2',
  );
  t.equal(receiver.decapsulate(data.subarray(1)), undefined);
  t.equal(SakkeReceiver.validated(kmsKey, flipped(ID, 0), receiverKey), undefined);
});

const HEAD = '01 1a 05 01 20000001';
const PAYLOADS = `
  0b 00 ec898da8 00000000
  0e 10 ${'11'.repeat(16)}
  0a 01 01 0003 613a62
  1a 00 00 0003 000106
  15 01 02 0002 aabb
  04 07 0001 ff
  2002 ccdd`;

t.test('an I_MESSAGE is read with each kind of session map', async (t) => {
  for (const map of ['00 01', '01 00 00 cafebabe 00000000', '01 02 06 00 81 00 0002 ffff 04 20000001']) {
    const bytes = hex(HEAD + map + PAYLOADS);
    t.same(parseMikey(bytes), {
      keyId: 0x20000001,
      time: 0xec898da8,
      rand: Buffer.alloc(16, 0x11),
      identities: new Map([[1, Buffer.from('a:b')]]),
      encapsulated: hex('aabb'),
      signed: bytes.subarray(0, -2),
      signature: hex('ccdd'),
    });
  }
});

t.test('a bad I_MESSAGE is refused, with the cause', async (t) => {
  const valid = `${HEAD} 00 01 ${PAYLOADS}`;
  for (const [from, to, message] of [
    ['01 1a', '01 00', /not a SAKKE/],
    ['00 01 ', '00 03 ', /session map/],
    ['0b 00', '0b 02', /not a time/],
    ['0b 00', '05 00 00000000 00000000 0b 00', /two T/],
    ['0b 00', '63 00', /unknown type 99/],
    ['10 11', '0f ', /under 16/],
    ['15 01', '15 02', /parameter set/],
    ['04 07', '00 07', /not signed/],
    ['2002', '1002', /ECCSI/],
    ['ccdd', 'cc', /cut short/],
  ]) {
    t.throws(() => parseMikey(hex(valid.replace(from, to))), { name: 'MalformedInput', message });
  }
  const bytes = hex(valid);
  const changes = fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { maxLength: 3 });
  fc.assert(
    fc.property(changes, fc.nat(3), (list, cut) => {
      const damaged = Buffer.from(bytes.subarray(0, bytes.length - cut));
      for (const [at, value] of list) damaged[at] = value;
      try {
        const { signed, signature } = parseMikey(damaged);
        return damaged.indexOf(Buffer.concat([signed, signature])) === 0;
      } catch (error) {
        return error.name === 'MalformedInput';
      }
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});
