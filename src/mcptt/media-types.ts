export const MEDIA_TYPES = {
  sdp: 'application/sdp',
  info: 'application/vnd.3gpp.mcptt-info+xml',
  list: 'application/resource-lists+xml',
  pidf: 'application/pidf+xml',
  filter: 'application/simple-filter+xml',
  settings: 'application/poc-settings+xml',
  location: 'application/vnd.3gpp.mcptt-location-info+xml',
  conference: 'application/conference-info+xml',
  signatures: 'application/vnd.3gpp.mcptt-signed+xml',
  mikey: 'application/mikey',
  sip: 'message/sip',
} as const;

export type BodyKind = keyof typeof MEDIA_TYPES;
