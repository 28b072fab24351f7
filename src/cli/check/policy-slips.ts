/** Slips in the policy, and places where it and the configuration do not fit together. */
import { dirname, join, relative, resolve } from 'node:path';
import type { Fault } from '../../config/faults.js';
import type { Config } from '../../config/schema.js';
import { serverNames, type PeerConfig } from '../../config/sections/peers.js';
import { parsePolicy, type ParsedPolicy } from '../../policy/document.js';
import { isTestFile, readPolicyFiles, yamlFiles } from '../../policy/files.js';
import { isPattern } from '../../policy/identities.js';
import { lint } from '../../policy/lint.js';
import { mistypedIds } from '../../policy/tools/known-ids.js';
import { uriPattern } from '../../sip/uri.js';
import { controls, servesUsers } from './peer-slips.js';

function servedBy(config: Config, isOfRole: (peer: PeerConfig) => boolean): (id: string) => boolean {
  const patterns = Object.values(config.peers).flatMap((peer) => (isOfRole(peer) ? peer.serves : []));
  const matchers = patterns.map(uriPattern);
  return (id) => matchers.some((matches) => matches(id));
}

/** Each ID once, and one fault for all the users of a domain. */
function unserved(config: Config, { document, faultInRule, faultInListing }: ParsedPolicy): Fault[] {
  const [isControlled, isServed] = [servedBy(config, controls), servedBy(config, servesUsers)];
  const faults = new Map<string, Fault>();
  const checkGroup = (id: string, place: (message: string) => Fault): void => {
    if (!isControlled(id) && !faults.has(id))
      faults.set(id, place(`no controlling peer serves ${id}, so a call to it is refused`));
  };
  for (const { id } of document.groups) checkGroup(id, (message) => faultInListing('group', id, message));
  for (const { name, effect, group } of document.rules) {
    for (const id of effect === 'allow' ? (group?.id ?? []) : [])
      if (!isPattern(id)) checkGroup(id, (message) => faultInRule(name, ['group'], message));
  }
  for (const { id, traits } of document.users) {
    for (const group of traits.implicitAffiliations ?? [])
      checkGroup(group, (message) => faultInListing('user', id, message));
    // A partner's user may be listed, to be the `other` of a rule.
    const domain = id.slice(id.indexOf('@') + 1);
    if (!isServed(id) && !isControlled(id) && !faults.has(domain))
      faults.set(
        domain,
        faultInListing('user', id, `no peer serves ${id}; check the others at ${domain} too`),
      );
  }
  return [...faults.values()];
}

/** A roster that was imported into a folder beside a policy file that does not include it. */
async function unread(path: string, read: readonly string[]): Promise<Fault[]> {
  const beside = await yamlFiles(join(dirname(path), 'policy')).catch(() => []);
  const message = `this file is not part of the policy; to make it so, add "include: policy" to ${path}`;
  const strays = read.includes(path)
    ? beside.filter((file) => !isTestFile(file) && !read.includes(file))
    : [];
  return strays.map((file) => ({ file, line: 1, column: 1, message }));
}

export async function policySlips(config: Config): Promise<Fault[]> {
  const absolute = resolve(config.directory, config.policy);
  const path = relative('.', absolute).startsWith('..') ? absolute : relative('.', absolute) || '.';
  const sources = await readPolicyFiles(path);
  const parsed = parsePolicy(sources);
  const warnings = [...lint(parsed.document, serverNames(config.peers)), ...mistypedIds(parsed.document)];
  const candidate = config['candidate-policy'] && resolve(config.directory, config['candidate-policy']);
  const strays = await unread(
    path,
    sources.map(({ file }) => file),
  );
  return [
    ...warnings.map(({ rule, path: within, message }) => parsed.faultInRule(rule, within, message)),
    ...unserved(config, parsed),
    ...strays.filter(({ file }) => !candidate || !resolve(file).startsWith(candidate)),
  ];
}
