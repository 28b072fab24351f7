/** The people, groups and policy of the lab: the "metro" agencies in front of a county's controlling server. */
export const SERVICE_ID = 'sip:mcptt@metro.example.org';
export const SERVER_ID = 'sip:controlling@county.example.org';

export const GROUPS = {
  mutualAid: 'sip:mutual-aid@county.example.org',
  chat: 'sip:chat@county.example.org',
  /** The policy closes it to everyone. */
  tactical: 'sip:tactical@county.example.org',
} as const;

const NUMBERS: Readonly<Record<string, string>> = {
  alice: '+15550101',
  bob: '+15550102',
  carol: '+15550103',
  dave: '+15550104',
  erin: '+15550105',
};

export const USER_NAMES = Object.keys(NUMBERS);

/** The MCPTT ID and public user identity of a metro user. */
export function userNamed(name: string): { id: string; sipId: string } {
  return { id: `sip:${name}@metro.example.org`, sipId: `sip:${NUMBERS[name] ?? name}@ims.metro.example.org` };
}

/** A YAML file before it is written. */
export type Document = Record<string, unknown>;

/** The police may do anything but use a restricted group. Carol may do nothing, and Erin needs an access token. */
export function labPolicy(): Document {
  const user = (name: string, entry: Document, bound = true): Document => {
    const { id, sipId } = userNamed(name);
    return { [id]: { ...(bound && { sip: sipId, 'answer-mode': 'automatic' }), ...entry } };
  };
  const police = { agency: 'metro-police' };
  return {
    version: 1,
    users: {
      ...user('alice', { ...police, roles: ['dispatcher'] }),
      ...user('bob', police),
      ...user('carol', { agency: 'metro-works' }),
      ...user('dave', police),
      ...user('erin', police, false),
    },
    groups: {
      [GROUPS.mutualAid]: { tags: ['mutual-aid'] },
      [GROUPS.chat]: { tags: ['mutual-aid'] },
      [GROUPS.tactical]: { tags: ['mutual-aid', 'restricted'] },
    },
    rules: [
      { name: 'police-may-work', effect: 'allow', user: police },
      { name: 'restricted-groups-stay-closed', effect: 'deny', group: { tags: 'restricted' } },
    ],
  };
}
